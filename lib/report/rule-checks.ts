// Holds the URL rules against the routes. A rule that is meant for a route, and cannot protect it, stops start-up.
import { restricts, type Rule } from '../authorization/rule.js'
import type { FilterChain } from '../chain/filter-chain.js'
import { describeRule } from '../chain/reasons.js'
import { describeRoute, type Route } from '../chain/route.js'
import { ConfigurationError } from '../errors/configuration.js'
import type { Matcher } from '../matching/matcher.js'
import type { RouteShape } from '../matching/route-shape.js'
import { Subject } from '../matching/subject.js'
import { contextsOf } from '../routes/contexts.js'
import { coverageOf, type FilterChainProxy } from '../routes/filter-chain-proxy.js'
import type { Application } from '../routes/route-table.js'
import { inspectionOf } from './inspection.js'
import { installationsOf } from './installations.js'
import { NearRoutes } from './near-routes.js'
import { otherShapesOf, PathFinder } from './paths.js'

/**
 * How well the routes that a rule's chain takes bear it out.
 * Parameters and wildcards fit a typo as well as the right word.
 */
type Evidence = 'catchAll' | 'parameters' | 'route'

const textOf = ({ matcher, access }: Rule): string => `${matcher.description}\n${access.description}`

interface Arrival {
  readonly route: Route
  readonly method: string
}

/** For each chain, the routes and methods whose requests may come to it. */
function arrivalsOf (proxy: FilterChainProxy, routes: readonly Route[]): Map<FilterChain, Arrival[]> {
  const arrivals = new Map<FilterChain, Arrival[]>(proxy.chains.map((chain) => [chain, []]))
  for (const route of routes.filter(({ hooked }) => hooked)) {
    for (const method of route.methods) {
      // The preflight route of @fastify/cors matches every path.
      if (route.shape.url === '*' && method === 'OPTIONS') continue
      for (const chain of coverageOf(proxy, method, route.shape).chains) arrivals.get(chain)?.push({ route, method })
    }
  }
  return arrivals
}

export function checkRules (proxy: FilterChainProxy, runtime: Application): void {
  const checker = new RuleChecker(proxy, runtime)
  for (const chain of proxy.chains) checker.check(chain)
}

class RuleChecker {
  readonly #proxy: FilterChainProxy
  readonly #runtime: Application
  readonly #finder: PathFinder
  readonly #nearRoutes: NearRoutes
  /** The rules of other installations' chains. */
  readonly #texts = new Map<FilterChain, ReadonlySet<string>>()
  #arrivals: ReadonlyMap<FilterChain, readonly Arrival[]> | undefined

  constructor (proxy: FilterChainProxy, runtime: Application) {
    this.#proxy = proxy
    this.#runtime = runtime
    this.#finder = new PathFinder(proxy, runtime.routes.all)
    this.#nearRoutes = new NearRoutes(runtime.routes.all)
  }

  check (chain: FilterChain): void {
    const evidence = this.#evidenceIn(chain)
    const literals = new Map(chain.matchers.toReversed().map((matcher) => [matcher.literal, matcher]))
    for (const route of this.#runtime.routes.all) {
      if (route.hooked) this.#expectOneChain(chain, route, literals)
      else this.#expectUnnamed(chain, route, evidence)
    }
    for (const rule of chain.policy.rules?.all ?? []) {
      if (!rule.site || rule.matcher.matchesEverything || evidence.get(rule) === 'route') continue
      this.#warnIfMistyped(chain, rule, evidence.get(rule))
    }
  }

  #evidenceIn (chain: FilterChain): Map<Rule, Evidence> {
    const evidence = new Map<Rule, Evidence>()
    const { rules } = chain.policy
    // Nothing is asked about the others.
    const undecided = new Set(
      rules?.all.filter((rule) => !rule.matcher.matchesEverything && (rule.site || restricts(rule)))
    )
    const search = (subjectOf: typeof Subject.someOf, isEnough: (rule: Rule) => boolean): void => {
      if (!rules || undecided.size === 0) return
      const sift = rules.index.sieve()
      for (const { route, method } of this.#arrivalsAt(chain)) {
        for (const shape of [route.shape, ...otherShapesOf(route)]) {
          sift(subjectOf(method, shape), (rule) => {
            const kind = undecided.has(rule) ? this.#bearing(rule, method, shape, route) : undefined
            if (kind && (kind === 'route' || evidence.get(rule) !== 'parameters')) evidence.set(rule, kind)
            if (kind === 'route' || (kind && isEnough(rule))) undecided.delete(rule)
            return !undecided.has(rule)
          })
        }
        if (undecided.size === 0) return
      }
    }
    // A rule may fit every route with a parameter. Once those that it surely takes are known, one such is enough.
    search(Subject.allOf, () => false)
    search(Subject.someOf, (rule) => evidence.get(rule) === 'parameters')
    return evidence
  }

  #arrivalsAt (chain: FilterChain): readonly Arrival[] {
    this.#arrivals ??= arrivalsOf(this.#proxy, this.#runtime.routes.all)
    return this.#arrivals.get(chain) ?? []
  }

  #bearing ({ matcher }: Rule, method: string, shape: RouteShape, { servesFiles }: Route): Evidence | undefined {
    const reach = this.#finder.reach(matcher, method, shape)
    if (reach === 'never') return undefined
    if (reach === 'always' || matcher.ant?.leading[0] === undefined) return 'route'
    // Any path may be a file's.
    return shape.isCatchAll && !servesFiles ? 'catchAll' : 'parameters'
  }

  /** A chain for `/admin/` cannot take `/admin`, under which the same handler is reached. */
  #expectOneChain (chain: FilterChain, route: Route, literals: ReadonlyMap<unknown, Matcher>): void {
    for (const { path } of route.aliases) {
      const matcher = path === undefined ? undefined : literals.get(path)
      const isSplit = (method: string): boolean => matcher?.reach(method, route.shape) !== 'never' &&
        !(coverageOf(this.#proxy, method, route.shape).chains.includes(chain) && this.#takes(chain, method, route))
      if (matcher && route.methods.some(isSplit)) {
        throw new ConfigurationError(
          'FST_SEC_RULE_UNENFORCED',
          `The chain "${chain.name}" takes ${path}, but not ${route.shape.url}, which has the same handler.`,
          'let its matcher take both.'
        )
      }
    }
  }

  #takes ({ matchers }: FilterChain, method: string, { shape }: Route): boolean {
    return this.#finder.reachOfAny(matchers, method, shape) !== 'never'
  }

  #hasSameRule (other: FilterChain, rule: Rule): boolean {
    const texts = this.#texts.get(other) ?? new Set(other.policy.rules?.all.map(textOf))
    this.#texts.set(other, texts)
    return texts.has(textOf(rule))
  }

  /** For a route that our hooks cannot reach. */
  #expectUnnamed (chain: FilterChain, route: Route, evidence: Map<Rule, Evidence>): void {
    const others = installationsOf(route.instance, 'The plugin')
      .filter(({ fastify }) => contextsOf(route.instance).includes(fastify))
      .flatMap(({ fastify }) => inspectionOf(fastify)?.proxy.chains ?? [])
    const isEnforcedByOther = (rule: Rule): boolean =>
      others.some((other) => rule.matcher.matchesEverything || this.#hasSameRule(other, rule))

    for (const method of route.methods.filter((each) =>
      coverageOf(this.#proxy, each, route.shape).chains.includes(chain)
    )) {
      for (const shape of [route.shape, ...otherShapesOf(route)]) {
        for (const rule of chain.policy.rules?.candidates(shape, method) ?? []) {
          const { selector, ant } = rule.matcher
          const reach = this.#finder.reach(rule.matcher, method, shape)
          // That a rule may match is no sign that it is meant, if it has routes of its own and nothing in common with
          // this one.
          const isLikely = ant
            ? ant.leading[0] !== undefined && (!evidence.has(rule) || shape.leading[0] !== undefined)
            : shape.leading[0] !== undefined && rule.matcher.matchesPath?.(shape.pathWith({})) === true
          const isNamed = selector.kind !== 'any' && (reach === 'always' || (reach === 'maybe' && isLikely))
          if (isNamed && restricts(rule) && !isEnforcedByOther(rule)) {
            throw new ConfigurationError(
              'FST_SEC_RULE_UNENFORCED',
              `The rule ${describeRule(rule)} names the route ${describeRoute(route)}, ` +
              'which lies outside the context in which the plugin was registered.',
              'register the plugin on the root instance, or wrap the plugin around it in fastify-plugin.'
            )
          }
          if (reach === 'always') break
        }
      }
    }
  }

  #warnIfMistyped (chain: FilterChain, rule: Rule, evidence: Evidence | undefined): void {
    const meant = evidence && this.#nearRoutes.firstFor(rule.matcher.ant?.leading ?? [])
    // What an open rule misses stays closed, and such rules are usual for the files behind a catch-all.
    if (evidence && !meant && (evidence === 'parameters' || !restricts(rule))) return
    const problem = evidence
      ? `matches only wildcard routes of chain "${chain.name}"`
      : `matches no route of chain "${chain.name}"`
    const remedy = evidence
      ? `correct its pattern, if it is meant for ${meant?.shape.url ?? 'another route'}.`
      : 'correct its pattern, or remove it.'
    this.#runtime.events.warn('FST_SEC_RULE_UNUSED', `The rule ${describeRule(rule)} ${problem}. Fix: ${remedy}`,
      { chain: chain.name, pattern: rule.matcher.description })
  }
}
