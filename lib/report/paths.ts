// Follows a route's requests through the chains and their rules, without a request.
import type { Rule } from '../authorization/rule.js'
import { indexOfRules, type RuleBook, standsAlone, yieldsTo } from '../authorization/rule-book.js'
import type { FilterChain } from '../chain/filter-chain.js'
import type { Route } from '../chain/route.js'
import { type Matcher, methodCovers, type Reach, reachOfAny } from '../matching/matcher.js'
import { indexOf, type MatcherIndex } from '../matching/matcher-index.js'
import type { RouteShape } from '../matching/route-shape.js'
import { Subject } from '../matching/subject.js'
import { isOwnEndpoint } from '../routes/endpoint-routes.js'
import type { FilterChainProxy } from '../routes/filter-chain-proxy.js'

/** One way that a request can take. */
export interface Path {
  /** Missing where no filter runs. */
  readonly chain: FilterChain | undefined
  /** `route` is for the route's option alone. */
  readonly by: Rule | 'route' | 'nothing' | 'endpoint' | 'ignored' | 'outside'
  /** The rules for the handler's other URLs that must pass as well. */
  readonly also?: readonly Rule[]
  /** Which of the route's requests take it, unless it is the last. */
  readonly when: string
}

export class PathFinder {
  readonly #proxy: FilterChainProxy
  readonly #routes: readonly Route[]
  /** Method and path of the routes without parameters, which the router prefers to any with. */
  #taken: ReadonlySet<string> | undefined
  /** Each chain's rules that may keep a stranger out. */
  readonly #closed = new Map<FilterChain, MatcherIndex<Rule>>()

  constructor (proxy: FilterChainProxy, routes: readonly Route[]) {
    this.#proxy = proxy
    this.#routes = routes
  }

  /** As `matcher.reach`, but exact for the URL as it was declared. */
  reach (matcher: Matcher, method: string, shape: RouteShape): Reach {
    if (!methodCovers(matcher.selector.method, method)) return 'never'
    if (shape.path !== undefined && matcher.matchesPath) return matcher.matchesPath(shape.path) ? 'always' : 'never'
    const reach = matcher.reach(method, shape)
    const { literal } = matcher
    return reach === 'maybe' && literal !== undefined && this.#isTaken(method, literal) ? 'never' : reach
  }

  reachOfAny (matchers: readonly Matcher[], method: string, shape: RouteShape): Reach {
    return reachOfAny(matchers, method, shape, (matcher) => this.reach(matcher, method, shape))
  }

  /** Those that may take one of a route's requests, in order. */
  reaching (matchers: readonly Matcher[], method: string, shape: RouteShape): Matcher[] {
    const reaches = (matcher: Matcher): boolean => this.reach(matcher, method, shape) !== 'never'
    if (matchers.length <= 1) return matchers.filter(reaches)
    return indexOf(matchers).filter(Subject.someOf(method, shape), reaches)
  }

  /** The first rule that takes all of a route's requests. None after it is ever asked. */
  lastRule ({ index }: RuleBook, method: string, shape: RouteShape): Rule | undefined {
    return index.find(Subject.allOf(method, shape), ({ matcher }) => this.reach(matcher, method, shape) === 'always')
  }

  /** The first rule on a route's paths that may keep a stranger out. It is found without listing them. */
  firstClosed (route: Route, method: string): Rule | undefined {
    const { shape, hooked } = route
    const { ignored, chains } = this.#proxy
    if (!hooked || isOwnEndpoint(route) || this.reachOfAny(ignored, method, shape) === 'always') return undefined
    for (const chain of chains) {
      const reach = this.reachOfAny(chain.matchers, method, shape)
      const rule = reach === 'never' ? undefined : this.#firstClosedWithin(chain, route, method)
      if (rule || reach === 'always') return rule
    }
    return undefined
  }

  /** In the order in which they are tried. */
  pathsOf (route: Route, method: string): Path[] {
    const paths: Path[] = []
    /** Adds the paths behind some matchers, and tells whether they take every request that is left. */
    const follow = (matchers: readonly Matcher[], behind: (when: string) => Path[]): boolean => {
      const reaching = this.reaching(matchers, method, route.shape)
      if (reaching.length > 0) paths.push(...behind(reaching.map(({ description }) => description).join(', ')))
      return reaching.some((matcher) => this.reach(matcher, method, route.shape) === 'always')
    }
    const isCovered =
      route.hooked &&
      (follow(this.#proxy.ignored, (when) => [{ chain: undefined, by: 'ignored', when }]) ||
        this.#proxy.chains.some((chain) => follow(chain.matchers, (when) => this.#within(chain, route, method, when))))
    return isCovered ? paths : [...paths, { chain: undefined, by: 'outside', when: '' }]
  }

  #isTaken (method: string, path: string): boolean {
    this.#taken ??= new Set(
      this.#routes.flatMap(({ methods, shape, options }) =>
        shape.path === undefined || Object.keys(options.constraints ?? {}).length > 0
          ? []
          : methods.map((each) => `${each} ${shape.path}`)
      )
    )
    return this.#taken.has(`${method} ${path}`)
  }

  #firstClosedWithin (chain: FilterChain, { shape, requirement }: Route, method: string): Rule | undefined {
    const rules = chain.policy.rules as RuleBook
    const closed = this.#closed.get(chain) ??
      indexOfRules(rules.all.filter(({ access }) => !access.condition?.holds(chain.policy.anonymous ?? null)))
    this.#closed.set(chain, closed)
    const rule = closed.find(Subject.someOf(method, shape), (each) =>
      this.reach(each.matcher, method, shape) !== 'never' && !yieldsTo(each, requirement)
    )
    const last = rule && this.lastRule(rules, method, shape)
    return last && rules.isBefore(last, rule) ? undefined : rule
  }

  /** The rules that a route's requests may meet. */
  #rulesOn ({ index }: RuleBook, method: string, shape: RouteShape): Rule[] {
    const met: Rule[] = []
    index.find(Subject.someOf(method, shape), (rule) => {
      const reach = this.reach(rule.matcher, method, shape)
      if (reach !== 'never') met.push(rule)
      return reach === 'always'
    })
    return met
  }

  #within (chain: FilterChain, route: Route, method: string, when: string): Path[] {
    if (isOwnEndpoint(route)) return [{ chain, by: 'endpoint', when }]
    const rules = chain.policy.rules as RuleBook
    const paths: Path[] = []
    const add = (path: Path, own: Rule | undefined): void => {
      const narrow = (narrowed: Path[], alias: RouteShape): Path[] =>
        narrowed.flatMap((each) => this.#narrow(each, rules, own, route, alias, method))
      paths.push(...otherShapesOf(route).reduce(narrow, [path]))
    }
    for (const rule of this.#rulesOn(rules, method, route.shape)) {
      const reach = this.reach(rule.matcher, method, route.shape)
      add(
        {
          chain,
          by: yieldsTo(rule, route.requirement) ? 'route' : rule,
          when: reach === 'always' ? when : rule.matcher.description
        },
        rule
      )
      if (reach === 'always') return paths
    }
    add({ chain, by: standsAlone(route.requirement) ? 'route' : 'nothing', when }, undefined)
    return paths
  }

  /** Splits a path by the rules that single out another URL of the same handler. */
  #narrow (
    path: Path,
    rules: RuleBook,
    own: Rule | undefined,
    route: Route,
    alias: RouteShape,
    method: string
  ): Path[] {
    const paths: Path[] = []
    for (const rule of this.#rulesOn(rules, method, alias)) {
      const [reach, ownReach] = [alias, route.shape].map((shape) => this.reach(rule.matcher, method, shape))
      const holds = rule !== own && ownReach !== 'always' && rules.outranks(rule, own)
      const narrowed = holds ? { ...path, also: [...path.also ?? [], rule] } : path
      if (reach === 'always' && (!holds || ownReach === 'never')) return [...paths, narrowed]
      if (rule !== own) paths.push({ ...narrowed, when: rule.matcher.description })
      if (reach === 'always') break
    }
    // Branches that add no rule matter only before one that does.
    return [...paths.slice(0, paths.findLastIndex(({ also }) => also !== path.also) + 1), path]
  }
}

export const otherShapesOf = ({ canonical, aliases }: Route): RouteShape[] =>
  canonical ? [canonical, ...aliases] : [...aliases]
