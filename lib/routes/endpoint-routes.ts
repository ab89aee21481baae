import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { ListedEndpoint } from '../chain/endpoints.js'
import type { FilterChain } from '../chain/filter-chain.js'
import type { Route } from '../chain/route.js'
import type { Runtime } from '../chain/runtime.js'
import { ConfigurationError } from '../errors/configuration.js'
import { RouteShape } from '../matching/route-shape.js'
import { comparablePath } from '../matching/routing.js'
import commonjs from '../support/commonjs.cjs'
import { coverageOf, type FilterChainProxy } from './filter-chain-proxy.js'

interface Declaration {
  readonly method: string
  readonly endpoint: ListedEndpoint
}

const WITHOUT_QUERY = {
  logSerializers: {
    req: ({ method, url, host, ip }: FastifyRequest) => ({
      method,
      url: url.split('?', 1)[0],
      host,
      remoteAddress: ip
    })
  }
}

const notFound = (_request: FastifyRequest, reply: FastifyReply): void => reply.callNotFound()

const notAllowed = (_request: FastifyRequest, reply: FastifyReply): FastifyReply =>
  reply.code(405).header('allow', 'GET').send()

const ownContexts = new WeakSet<FastifyInstance>()

/** Whether a filter answers the route, for anyone. */
export const isOwnEndpoint = ({ instance }: Route): boolean => ownContexts.has(instance)

/**
 * Declares the features' endpoints in contexts of our own, where none of the application's schemas,
 * catch-all routes or body parsers apply.
 */
export async function declareEndpoints (proxy: FilterChainProxy, runtime: Runtime): Promise<void> {
  const { fastify, routing } = runtime
  const keyOf = (method: string, path: string): string => `${method} ${comparablePath(path, routing)}`
  const served = servedEndpoints(proxy, runtime)
  const declarations = new Map(served.map((each) => [keyOf(each.method, each.endpoint.path), each]))
  for (const { method, endpoint } of served) {
    expectSoleOwner(endpoint, declarations.get(keyOf(method, endpoint.path))?.endpoint)
  }

  // Fastify would run a GET's handler for HEAD, and a scanner's HEAD must not use a link up.
  for (const { method, endpoint } of served) {
    const key = keyOf('HEAD', endpoint.path)
    if (method !== 'GET' || !endpoint.handle || declarations.has(key)) continue
    declarations.set(key, { method: 'HEAD', endpoint: { ...endpoint, handle: notAllowed } })
  }

  async function declare (child: FastifyInstance, chosen: readonly Declaration[]): Promise<void> {
    await useOwnParsers(child)
    for (const { method, endpoint: { path, hasSecretQuery, handle = notFound } } of chosen) {
      const url = path.slice(fastify.prefix.length).replaceAll(':', '::')
      const head = handle !== notFound && { exposeHeadRoute: false }
      child.route({ method, url, ...hasSecretQuery && WITHOUT_QUERY, ...head, handler: handle })
    }
  }

  const handled = [...declarations.values()].filter(({ endpoint }) => endpoint.handle)
  await fastify.register(async function securityEndpoints (child) {
    ownContexts.add(child)
    await declare(child, [...declarations.values()].filter((each) => !handled.includes(each)))
  })
  if (handled.length > 0) {
    await fastify.register(async function securityHandlers (child) { await declare(child, handled) })
  }

  fastify.addHook('onRoute', ({ method: methods, url, constraints = {} }) => {
    for (const method of Object.keys(constraints).length > 0 ? [] : [methods].flat()) {
      const { endpoint } = declarations.get(keyOf(method, url)) ?? {}
      if (endpoint) {
        throw new ConfigurationError(
          'FST_SEC_ENDPOINT_TAKEN',
          `The route ${method} ${url} would never run: the plugin answers it (${endpoint.label}).`,
          endpoint.remedy ?? 'remove the route, or move the endpoint.'
        )
      }
    }
  })
}

/** A path has one route. Filters can share it, since each chain runs its own. */
function expectSoleOwner (endpoint: ListedEndpoint, declared: ListedEndpoint | undefined): void {
  if (!declared || (!declared.handle && !endpoint.handle)) return
  if (declared.handle === endpoint.handle && declared.hasSecretQuery === endpoint.hasSecretQuery) return
  throw new ConfigurationError(
    'FST_SEC_ENDPOINT_TAKEN',
    `The ${endpoint.label} and the ${declared.label} both answer ${endpoint.path}.`,
    'move one of them, or let only one chain match the path.'
  )
}

function servedEndpoints (proxy: FilterChainProxy, { fastify, routing }: Runtime): Declaration[] {
  function served (chain: FilterChain, endpoint: ListedEndpoint, method: string): Declaration[] {
    const isServed = `${endpoint.path}/`.startsWith(fastify.prefix.replace(/\/?$/, '/')) &&
      coverageOf(proxy, method, new RouteShape(endpoint.path, routing)).chains.includes(chain)
    if (!isServed && !endpoint.isOptional) {
      throw new ConfigurationError(
        'FST_SEC_ENDPOINT_OUTSIDE_CHAIN',
        `The ${endpoint.label} ${endpoint.path} lies outside its own chain "${chain.name}".`,
        'choose a path that this chain matches, and that neither an earlier chain nor ignoring() takes.'
      )
    }
    return isServed && (endpoint.isFiltered || endpoint.handle) ? [{ method, endpoint }] : []
  }

  return proxy.chains.flatMap((chain) =>
    chain.endpoints.all.flatMap((endpoint) => endpoint.methods.flatMap((method) => served(chain, endpoint, method)))
  )
}

/**
 * A body that cannot be read is no body: a failed login, and no obstacle to a logout.
 * A parser's error might quote the password.
 */
async function useOwnParsers (child: FastifyInstance): Promise<void> {
  child.removeAllContentTypeParsers()
  await child.register(commonjs.formbody)
  child.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, _body, done) => done(null, undefined))
  child.addContentTypeParser('application/json', { parseAs: 'string' }, (_request, body, done) =>
    done(null, parseJson(String(body)))
  )
}

function parseJson (text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}
