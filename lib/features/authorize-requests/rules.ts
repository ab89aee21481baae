import type { AccessCheck } from '../../../types/authorization.js'
import { type Condition, KEYWORDS, runCheck } from '../../authorization/conditions.js'
import { Hierarchy } from '../../authorization/hierarchy.js'
import { compileRequirement, satisfies } from '../../authorization/requirement.js'
import { type Access, restricts, type Rule } from '../../authorization/rule.js'
import { ConfigurationError } from '../../errors/configuration.js'
import { addressOf, hasUntrustedProxy } from '../../http/proxies.js'
import { EarlierMatchers } from '../../matching/covers.js'
import { compileMatchers, type Matcher } from '../../matching/matcher.js'
import type { Routing } from '../../matching/routing.js'
import { describeSelector, type Selector } from '../../matching/selectors.js'
import { addressList } from '../../support/addresses.js'
import type { CallSite } from '../../support/call-site.js'
import { expectFunction } from '../../support/expect.js'

export interface Declaration {
  readonly selectors: readonly Selector[]
  readonly site: CallSite | undefined
  access: ((hierarchy: Hierarchy) => Access) | undefined
}

/** Puts the open requests first, and stops start-up for a rule that could never decide anything. */
export function compileRules (
  declarations: readonly Declaration[],
  open: readonly Selector[],
  hierarchy: Hierarchy,
  routing: Routing
): Rule[] {
  const permitAll = conditionAccess(KEYWORDS.permitAll)
  const rules: Rule[] = compileMatchers(open, routing).map((matcher) => ({ matcher, access: permitAll }))
  const opened = new EarlierMatchers(routing)
  const earlier = new EarlierMatchers(routing)
  for (const { matcher } of rules) opened.add(matcher)

  for (const declaration of declarations) {
    const access = declaration.access?.(hierarchy)
    if (!access) {
      throw new ConfigurationError(
        'FST_SEC_RULE_INCOMPLETE',
        `The rule for ${declaration.selectors.map(describeSelector).join(', ')} says nothing about access.`,
        'end it with permitAll(), authenticated(), hasRole(…) or the like.'
      )
    }
    const matchers = compileMatchers(declaration.selectors, routing)
    for (const matcher of matchers) {
      const hiding = earlier.hiding(matcher)
      if (hiding) {
        throw hidden(
          matcher,
          `the earlier rule for ${hiding.description} takes all its requests`,
          'put the narrower rule first.'
        )
      }
      if (restricts({ access }) && opened.hiding(matcher)) {
        throw hidden(
          matcher,
          'the login or logout configurer keeps that path open',
          "remove the rule, or that configurer's permitAll()."
        )
      }
      rules.push({ matcher, access, site: declaration.site })
    }
    for (const matcher of matchers) earlier.add(matcher)
  }
  return rules
}

const hidden = (matcher: Matcher, why: string, remedy: string): ConfigurationError =>
  new ConfigurationError('FST_SEC_RULE_HIDDEN', `The rule for ${matcher.description} can never apply: ${why}.`, remedy)

export const conditionAccess = (condition: Condition): Access => ({
  description: condition.description,
  condition,
  grants: condition.holds
})

export function ipAccess (addresses: string[]): Access {
  const includes = addressList(addresses, 'hasIpAddress()')
  return {
    description: `hasIpAddress(${addresses.join(', ')})`,
    // Behind an untrusted proxy every visitor has the proxy's address, which is often a private one.
    grants: (_authentication, { request }) => !hasUntrustedProxy(request) && includes(addressOf(request))
  }
}

export function checkAccess (check: AccessCheck): Access {
  expectFunction(check, 'The argument of access()')
  return {
    description: 'access(check)',
    grants: (authentication, { request, path, comparable }, { ant }) =>
      runCheck(() => check(authentication, request, ant?.variables(path, comparable) ?? {}))
  }
}

/** Checks the object at once, and compiles it when the hierarchy is known. Its `check` runs before the body is read. */
export function requirementAccess (declared: object): (hierarchy: Hierarchy) => Access {
  const what = 'The argument of access()'
  compileRequirement(declared, new Hierarchy(), what)
  return (hierarchy) => {
    const requirement = compileRequirement(declared, hierarchy, what)
    const { description, proofs, check } = requirement
    if (!check) return { ...conditionAccess(requirement), proofs }
    const grants: Access['grants'] = (user, { request }) => satisfies(requirement, user, request)
    return { description, proofs, precondition: requirement, grants }
  }
}
