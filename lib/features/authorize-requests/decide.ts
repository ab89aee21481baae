import type { Authentication } from '../../../types/authentication.js'
import type { Awaitable } from '../../../types/common.js'
import { KEYWORDS } from '../../authorization/conditions.js'
import type { Requirement } from '../../authorization/requirement.js'
import type { Target } from '../../web/matchers/target.js'
import type { Route } from '../../web/routes/route.js'
import type { Rule } from './rules.js'

/** A route's option narrows the URL rule. Only `anyRequest()` ever gives way to it. */
export function yieldsTo ({ matcher, access }: Rule, requirement: Requirement | undefined): boolean {
  return requirement !== undefined && matcher.selector.kind === 'any' && (requirement.opens || access.condition === KEYWORDS.denyAll)
}

/** Everything but the route's `check`. What neither a rule nor a route option covers is denied. */
export function decide (rules: readonly Rule[], requirement: Requirement | undefined, authentication: Authentication | null, target: Target): Awaitable<boolean> {
  if (requirement && !requirement.holds(authentication)) return false
  for (const rule of rules) {
    if (rule.matcher.matches(target)) return yieldsTo(rule, requirement) || rule.access.grants(authentication, target, rule.matcher)
  }
  return requirement !== undefined
}

/** Gives, for a route, the rules that one of its requests could match. Their number then no longer matters. */
export function rulesByRoute (rules: readonly Rule[]): (route: Route | undefined, method: string) => readonly Rule[] {
  const known = new Map<Route, Map<string, readonly Rule[]>>()
  return (route, method) => {
    if (!route) return rules
    let byMethod = known.get(route)
    if (!byMethod) known.set(route, byMethod = new Map())
    let candidates = byMethod.get(method)
    if (!candidates) byMethod.set(method, candidates = rules.filter(({ matcher }) => matcher.reach(method, route.shape) !== 'never'))
    return candidates
  }
}
