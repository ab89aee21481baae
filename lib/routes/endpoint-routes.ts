import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify'
import type { Authorize } from '../../types/authorization.js'
import { PROOF_MEMBERS } from '../authorization/proof-rule.js'
import { securedMayAskForProof } from '../authorization/secured.js'
import type { ListedEndpoint } from '../chain/endpoints.js'
import type { FilterChain } from '../chain/filter-chain.js'
import type { Route } from '../chain/route.js'
import type { Runtime } from '../chain/runtime.js'
import { ConfigurationError } from '../errors/configuration.js'
import { RouteShape } from '../matching/route-shape.js'
import { comparablePath } from '../matching/routing.js'
import { isPlainObject } from '../support/plain-data.js'
import { useOwnParsers } from './endpoint-parsers.js'
import { coverageOf, type FilterChainProxy } from './filter-chain-proxy.js'
import type { PluginOptions } from './plugin-options.js'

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

const ENDPOINT = Symbol('fastify-security.endpoint')

/** For a route that we declared. */
export const endpointOf = ({ options }: Route): ListedEndpoint | undefined =>
  (options.config as { [ENDPOINT]?: ListedEndpoint } | undefined)?.[ENDPOINT]

/**
 * Declares the features' endpoints in contexts of our own, where none of the application's schemas,
 * catch-all routes or body parsers apply.
 */
export async function declareEndpoints (
  proxy: FilterChainProxy,
  runtime: Runtime,
  plugins: PluginOptions
): Promise<void> {
  const { fastify, routing } = runtime
  const keyOf = (method: string, path: string): string => `${method} ${comparablePath(path, routing)}`
  const declarations = new Map<string, Declaration>()

  /** Gives those that are new. */
  function take (served: readonly Declaration[]): Declaration[] {
    const earlier = new Set(declarations.keys())
    for (const each of served) {
      expectSoleOwner(each.endpoint, declarations.get(keyOf(each.method, each.endpoint.path))?.endpoint)
      declarations.set(keyOf(each.method, each.endpoint.path), each)
    }
    // Fastify would run a GET's handler for HEAD, and a scanner's HEAD must not use a link up.
    for (const { method, endpoint } of served) {
      const key = keyOf('HEAD', endpoint.path)
      if (method !== 'GET' || !endpoint.handle || declarations.has(key)) continue
      declarations.set(key, { method: 'HEAD', endpoint: { ...endpoint, handle: notAllowed } })
    }
    return [...declarations].filter(([key]) => !earlier.has(key)).map(([, declaration]) => declaration)
  }

  function declare (child: FastifyInstance, { method, endpoint }: Declaration, authorize?: Authorize): void {
    const { path, hasSecretQuery, needsLogin, handle = notFound } = endpoint
    const url = path.slice(fastify.prefix.length).replaceAll(':', '::')
    const head = handle !== notFound && { exposeHeadRoute: false }
    const rule = authorize ?? (needsLogin ? 'authenticated' : undefined)
    const options = { ...hasSecretQuery && WITHOUT_QUERY, ...head, ...rule && { authorize: rule } }
    child.route({ method, url, ...options, config: { [ENDPOINT]: endpoint } as object, handler: handle })
  }

  const listed = take(servedEndpoints(proxy, runtime, ({ endpoints }) => endpoints.all))
  await fastify.register(async function securityEndpoints (child) {
    ownContexts.add(child)
    await useOwnParsers(child)
    for (const each of listed) if (!each.endpoint.handle) declare(child, each)
  })
  let handlers = fastify
  await fastify.register(async function securityHandlers (child) {
    handlers = child
    await useOwnParsers(child)
    for (const each of listed) if (each.endpoint.handle) declare(child, each)
  })

  let isAwake = false
  /** The chains' rules are sealed by now, so it is the routes' own option that opens them. */
  function wake (): void {
    isAwake = true
    const woken = servedEndpoints(proxy, runtime, ({ endpoints }) => endpoints.takeDormant())
    for (const { method, endpoint } of woken) {
      if (!declarations.has(keyOf(method, endpoint.path)) && fastify.hasRoute({ method, url: endpoint.path })) {
        throw taken(method, endpoint.path, endpoint)
      }
    }
    for (const each of take(woken)) declare(handlers, each, 'permitAll')
  }
  if (proxy.chains.some(({ endpoints }) => endpoints.isAwake) || securedMayAskForProof()) wake()

  function ownerOfSubpath (method: string, url: string): Declaration | undefined {
    const declared = declarations.get(keyOf(method, url.replace(/[^/]+$/, '*')))
    return declared?.endpoint.isForSubpaths ? declared : undefined
  }

  fastify.addHook('onRoute', function (options) {
    if (this === handlers) return
    if (!isAwake && (securedMayAskForProof() || asksForProof(options, plugins.around(this)))) wake()
    const { method: methods, url, constraints = {} } = options
    for (const method of Object.keys(constraints).length > 0 ? [] : [methods].flat()) {
      const { endpoint } = declarations.get(keyOf(method, url)) ?? ownerOfSubpath(method, url) ?? {}
      if (endpoint) throw taken(method, url, endpoint)
    }
  })
}

const asksForProof = ({ authorize, config }: RouteOptions, inherited: readonly unknown[]): boolean =>
  [authorize, config?.authorize, ...inherited].some((rule) =>
    isPlainObject(rule) && PROOF_MEMBERS.some((member) => rule[member]))

const taken = (method: string, url: string, endpoint: ListedEndpoint): ConfigurationError =>
  new ConfigurationError(
    'FST_SEC_ENDPOINT_TAKEN',
    `The route ${method} ${url} would never run: the plugin answers it (${endpoint.label}).`,
    endpoint.remedy ?? 'remove the route, or move the endpoint.'
  )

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

function servedEndpoints (
  proxy: FilterChainProxy,
  { fastify, routing }: Runtime,
  endpointsOf: (chain: FilterChain) => readonly ListedEndpoint[]
): Declaration[] {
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
    if (!isServed || !(endpoint.isFiltered || endpoint.handle)) return []
    chain.endpoints.served.add(endpoint)
    return [{ method, endpoint }]
  }

  return proxy.chains.flatMap((chain) =>
    endpointsOf(chain).flatMap((endpoint) => endpoint.methods.flatMap((method) => served(chain, endpoint, method)))
  )
}
