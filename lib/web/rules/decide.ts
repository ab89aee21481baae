import type { Authentication } from '../../../types/authentication.js'
import type { Awaitable } from '../../../types/common.js'
import { KEYWORDS } from '../../authorization/conditions.js'
import type { Requirement } from '../../authorization/requirement.js'
import { andThen, thenWith } from '../../support/awaitable.js'
import type { Exchange } from '../exchange.js'
import type { Target } from '../matchers/target.js'
import type { Route } from '../routes/route.js'
import type { Rule } from './rule.js'
import { ruleIndex } from './rule-index.js'

export interface Decision {
  readonly granted: boolean
  /** A URL rule, the route's `authorize` option, or the lack of both. */
  readonly by: Rule | 'route' | 'nothing'
}

/** A route's option narrows the URL rule. Only `anyRequest()` ever gives way to it. */
export function yieldsTo ({ matcher, access }: Rule, requirement: Requirement | undefined): boolean {
  return requirement !== undefined && matcher.selector.kind === 'any' && (requirement.opens || access.condition === KEYWORDS.denyAll)
}

const decisionBy = (by: Rule, granted: boolean): Decision => ({ granted, by })

function decideOn (rules: readonly Rule[], requirement: Requirement | undefined, authentication: Authentication | null, target: Target): Awaitable<Decision> {
  if (requirement && !requirement.holds(authentication)) return { granted: false, by: 'route' }
  for (const rule of rules) {
    if (!rule.matcher.matches(target)) continue
    if (yieldsTo(rule, requirement)) break
    return thenWith(rule, rule.access.grants(authentication, target, rule.matcher), decisionBy)
  }
  return requirement ? { granted: true, by: 'route' } : { granted: false, by: 'nothing' }
}

/** A chain's URL rules, in order. */
export class RuleBook {
  readonly all: readonly Rule[]
  readonly #near: ReturnType<typeof ruleIndex>
  readonly #byRoute = new Map<Route, Map<string, readonly Rule[]>>()

  constructor (rules: readonly Rule[]) {
    this.all = rules
    this.#near = ruleIndex(rules)
  }

  /** The rules that one of a route's requests could match. Their number then no longer matters. */
  candidates (route: Route, method: string): readonly Rule[] {
    return this.#byRoute.get(route)?.get(method) ?? this.#learn(route, method)
  }

  #learn (route: Route, method: string): readonly Rule[] {
    const rules = this.#near(route.shape).filter(({ matcher }) => matcher.reach(method, route.shape) !== 'never')
    this.#byRoute.set(route, (this.#byRoute.get(route) ?? new Map<string, readonly Rule[]>()).set(method, rules))
    return rules
  }

  /** Everything but the route's `check`. What neither a rule nor a route option covers is denied. */
  decide (exchange: Exchange, authentication: Authentication | null): Awaitable<Decision> {
    const { route, method, secondReading } = exchange
    const first = decideOn(route ? this.candidates(route, method) : this.all, route?.requirement, authentication, exchange)
    return secondReading ? this.#decideAgain(first, route?.requirement, authentication, secondReading) : first
  }

  #decideAgain (first: Awaitable<Decision>, requirement: Requirement | undefined, authentication: Authentication | null, target: Target): Awaitable<Decision> {
    return andThen(first, (decision) => decision.granted ? decideOn(this.all, requirement, authentication, target) : decision)
  }
}
