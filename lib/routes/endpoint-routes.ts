import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify'
import type { Authorize } from '../../types/authorization.js'
import { PROOF_MEMBERS } from '../authorization/proof-rule.js'
import { securedMayAskForProof } from '../authorization/secured.js'
import type { ListedEndpoint } from '../chain/endpoints.js'
import type { Route } from '../chain/route.js'
import type { Runtime } from '../chain/runtime.js'
import { ConfigurationError } from '../errors/configuration.js'
import { isPlainObject } from '../support/plain-data.js'
import { useOwnParsers } from './endpoint-parsers.js'
import { type Declaration, EndpointTable } from './endpoint-table.js'
import type { FilterChainProxy } from './filter-chain-proxy.js'
import type { PluginOptions } from './plugin-options.js'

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
  const { fastify } = runtime
  const table = new EndpointTable(proxy, runtime)

  function declare (child: FastifyInstance, { method, endpoint }: Declaration, authorize?: Authorize): void {
    const { path, hasSecretQuery, needsLogin, handle = notFound } = endpoint
    const url = path.slice(fastify.prefix.length).replaceAll(':', '::')
    const head = handle !== notFound && { exposeHeadRoute: false }
    const rule = authorize ?? (needsLogin ? 'authenticated' : undefined)
    const options = { ...hasSecretQuery && WITHOUT_QUERY, ...head, ...rule && { authorize: rule } }
    child.route({ method, url, ...options, config: { [ENDPOINT]: endpoint } as object, handler: handle })
  }

  const listed = table.add(({ endpoints }) => endpoints.all)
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
    for (const each of table.add(({ endpoints }) => endpoints.takeDormant())) {
      const { method, endpoint } = each
      if (fastify.hasRoute({ method, url: endpoint.path })) throw taken(method, endpoint.path, endpoint)
      declare(handlers, each, 'permitAll')
    }
  }
  if (proxy.chains.some(({ endpoints }) => endpoints.isAwake) || securedMayAskForProof()) wake()

  fastify.addHook('onRoute', function (options) {
    if (this === handlers) return
    if (!isAwake && (securedMayAskForProof() || asksForProof(options, plugins.around(this)))) wake()
    const { method: methods, url, constraints = {} } = options
    for (const method of Object.keys(constraints).length > 0 ? [] : [methods].flat()) {
      const endpoint = table.ownerOf(method, url)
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
