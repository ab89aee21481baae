import type { FastifyInstance } from 'fastify'
import type { Authentication } from '../../types/authentication.js'
import type { AccessRow, Verdict } from '../../types/report.js'
import type { ProofRule } from '../authorization/proof-rule.js'
import type { Rule } from '../authorization/rule.js'
import type { ListedEndpoint } from '../chain/endpoints.js'
import type { FilterChain } from '../chain/filter-chain.js'
import type { Route } from '../chain/route.js'
import { ConfigurationError } from '../errors/configuration.js'
import { endpointOf } from '../routes/endpoint-routes.js'
import type { FilterChainProxy } from '../routes/filter-chain-proxy.js'
import type { Application } from '../routes/route-table.js'
import { type Path, PathFinder } from './paths.js'
import { rowOf, verdictOf } from './rows.js'

/**
 * Where `fastify.security` keeps its Inspection.
 * The command line may be another copy of the package than the application's.
 */
export const INSPECTION = Symbol.for('fastify-security.inspection')

export interface InspectedRoute {
  readonly row: AccessRow
  readonly route: Route
  readonly paths: readonly Path[]
  readonly chains: readonly FilterChain[]
  /** Set for a feature's route. */
  readonly endpoint: ListedEndpoint | undefined
  verdictFor (user: Authentication): Verdict
}

/** The URL rules that one of its requests may have to pass. */
export const rulesOn = ({ paths }: InspectedRoute): Rule[] =>
  paths.flatMap(({ by, also = [] }) => typeof by === 'string' ? also : [by, ...also])

export const proofRulesOn = (inspected: InspectedRoute): ProofRule[] =>
  [inspected.route.requirement, ...rulesOn(inspected).map(({ access }) => access)].flatMap((each) => each?.proofs ?? [])

/** What the report, the command line and the OpenAPI helper know of an application. */
export class Inspection {
  readonly proxy: FilterChainProxy
  readonly runtime: Application

  constructor (proxy: FilterChainProxy, runtime: Application) {
    this.proxy = proxy
    this.runtime = runtime
  }

  /** One for each method of each route, sorted by URL and method. */
  routes (): InspectedRoute[] {
    const { all, isComplete } = this.runtime.routes
    if (!isComplete) {
      throw new ConfigurationError(
        'FST_SEC_NOT_READY',
        'The routes are not all known yet.',
        'await fastify.ready() first.'
      )
    }
    const finder = new PathFinder(this.proxy, all)
    const compare = (a: string, b: string): number => Number(a > b) - Number(a < b)
    return all.flatMap((route) => route.methods.map((method): InspectedRoute => {
      const paths = finder.pathsOf(route, method)
      const chains = [...new Set(paths.flatMap(({ chain }) => chain ?? []))]
      return {
        route,
        paths,
        chains,
        endpoint: endpointOf(route),
        row: rowOf(route, method, paths, finder),
        verdictFor: (user) => verdictOf(paths, route, user)
      }
    })).sort(({ row: a }, { row: b }) => compare(a.url, b.url) || compare(a.method, b.method))
  }
}

export const inspectionOf = (app: FastifyInstance): Inspection | undefined =>
  (app.security as { [INSPECTION]?: Inspection } | undefined)?.[INSPECTION]
