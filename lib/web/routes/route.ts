import type { FastifyInstance, RouteOptions } from 'fastify'
import type { Requirement } from '../../authorization/requirement.js'
import type { CallSite } from '../../support/call-site.js'
import type { FilterChain } from '../filter-chain.js'
import type { RouteShape } from '../matchers/route-shape.js'

/** One of the application's routes, or one of our endpoints. */
export interface Route {
  /** Fastify's own object, so that changes by later onRoute hooks are seen. */
  readonly options: RouteOptions
  readonly instance: FastifyInstance
  readonly methods: readonly string[]
  /** False for a route beyond the context in which the plugin was registered. */
  readonly hooked: boolean
  /** Known for a route that has an `authorize` option. */
  readonly site: CallSite | undefined
  /** What the firewall made of a request for exactly the route's URL, which it need not work out again. */
  admitted: { url: string, method: string, path: string, comparable: string, chain: FilterChain | undefined } | undefined
  /** Both are final once the application is ready. */
  shape: RouteShape
  requirement: Requirement | undefined
}

export const describeRoute = ({ methods, shape }: Route): string => `${methods.join(',')} ${shape.url}`
