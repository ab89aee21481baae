// Which of the chains' endpoints get a route, and who owns each method and path.
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { ListedEndpoint } from '../chain/endpoints.js'
import type { FilterChain } from '../chain/filter-chain.js'
import type { Runtime } from '../chain/runtime.js'
import { ConfigurationError } from '../errors/configuration.js'
import { RouteShape } from '../matching/route-shape.js'
import { comparablePath } from '../matching/routing.js'
import { coverageOf, type FilterChainProxy } from './filter-chain-proxy.js'

export interface Declaration {
  readonly method: string
  readonly endpoint: ListedEndpoint
}

const notAllowed = (_request: FastifyRequest, reply: FastifyReply): FastifyReply =>
  reply.code(405).header('allow', 'GET').send()

export class EndpointTable {
  readonly #proxy: FilterChainProxy
  readonly #runtime: Runtime
  readonly #declarations = new Map<string, Declaration>()

  constructor (proxy: FilterChainProxy, runtime: Runtime) {
    this.#proxy = proxy
    this.#runtime = runtime
  }

  /** Enters some endpoints of each chain, and gives the routes that they need and that none before them did. */
  add (endpointsOf: (chain: FilterChain) => readonly ListedEndpoint[]): Declaration[] {
    const declarations = this.#declarations
    const earlier = new Set(declarations.keys())
    const served = this.#proxy.chains.flatMap((chain) => endpointsOf(chain).flatMap((endpoint) =>
      endpoint.methods.flatMap((method) => this.#served(chain, endpoint, method))))
    for (const each of served) {
      const key = this.#keyOf(each.method, each.endpoint.path)
      expectSoleOwner(each.endpoint, declarations.get(key)?.endpoint)
      declarations.set(key, each)
    }
    // Fastify would run a GET's handler for HEAD, and a scanner's HEAD must not use a link up.
    for (const { method, endpoint } of served) {
      const key = this.#keyOf('HEAD', endpoint.path)
      if (method !== 'GET' || !endpoint.handle || declarations.has(key)) continue
      declarations.set(key, { method: 'HEAD', endpoint: { ...endpoint, handle: notAllowed } })
    }
    return [...declarations].filter(([key]) => !earlier.has(key)).map(([, declaration]) => declaration)
  }

  /** The endpoint that answers what a route with this URL would. */
  ownerOf (method: string, url: string): ListedEndpoint | undefined {
    const [own, above] = [url, url.replace(/[^/]+$/, '*')]
      .map((path) => this.#declarations.get(this.#keyOf(method, path))?.endpoint)
    return own ?? (above?.isForSubpaths ? above : undefined)
  }

  #keyOf (method: string, path: string): string {
    return `${method} ${comparablePath(path, this.#runtime.routing)}`
  }

  #served (chain: FilterChain, endpoint: ListedEndpoint, method: string): Declaration[] {
    const { fastify, routing } = this.#runtime
    const isServed = `${endpoint.path}/`.startsWith(fastify.prefix.replace(/\/?$/, '/')) &&
      coverageOf(this.#proxy, method, new RouteShape(endpoint.path, routing)).chains.includes(chain)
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
