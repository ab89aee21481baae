import type { Authentication, UserAuthentication } from '../../types/authentication.js'
import type { AuthorizeKeyword, Requirements } from '../../types/authorization.js'
import type { Awaitable } from '../../types/common.js'
import { isSignedIn } from '../authentication/authentication.js'
import { ConfigurationError } from '../errors/configuration.js'
import { andThen } from '../support/awaitable.js'
import { expectFunction, expectKeys } from '../support/expect.js'
import { nearMiss } from '../support/near-miss.js'
import { isPlainObject } from '../support/plain-data.js'
import { type Condition, grantCondition, GRANTS, KEYWORDS, runCheck } from './conditions.js'
import type { Hierarchy } from './hierarchy.js'
import { describeProofRule, PROOF_MEMBERS, proofRuleOf } from './proof-rule.js'
import { meetsProofRule } from './step-up.js'

/** A compiled `authorize` option. `holds` leaves out the check, which may need the body. */
export interface Requirement extends Condition {
  /** False for `permitAll` alone. */
  readonly restricts: boolean
  /** Whether it is meant for strangers, and so lifts `anyRequest()`. */
  readonly opens: boolean
  /** Set if it comes from the plugins around a route alone. It then only narrows, and stands in for no rule. */
  readonly isInherited?: boolean
  readonly check: ((authentication: UserAuthentication, request: unknown) => Awaitable<boolean>) | undefined
}

const ROUTE_KEYWORDS: readonly AuthorizeKeyword[] = [
  'permitAll',
  'denyAll',
  'anonymous',
  'authenticated',
  'fullyAuthenticated'
]
const MEMBERS = [...GRANTS, ...PROOF_MEMBERS, 'check']

/** Tells a rule, even a misspelt one, from another plugin's own option that is also called `authorize`. */
export function looksLikeRule (value: unknown): boolean {
  const resembles = (text: string, known: readonly string[]): boolean =>
    known.includes(text) || nearMiss(text, known) !== undefined
  if (typeof value === 'string') return resembles(value, ROUTE_KEYWORDS)
  if (!isPlainObject(value)) return false
  const keys = Object.keys(value)
  return keys.some((key) => resembles(key, [...GRANTS, ...PROOF_MEMBERS])) ||
    (keys.length === 1 && typeof value.check === 'function')
}

/** One requirement that needs all of several. */
export function allOf (requirements: readonly Requirement[]): Requirement | undefined {
  const parts = requirements.filter(({ restricts }) => restricts)
  if (parts.length <= 1) return parts[0] ?? requirements[0]
  const checks = parts.flatMap(({ check }) => check ?? [])
  const proofs = parts.flatMap(({ proofs }) => proofs ?? [])
  const checkAll: Requirement['check'] = (authentication, request) =>
    checks.reduce<Awaitable<boolean>>(
      (earlier, check) => andThen(earlier, (passed) => passed && check(authentication, request)),
      true
    )
  return {
    description: [...new Set(parts.map(({ description }) => description))].join(' and '),
    authorities: parts.flatMap(({ authorities }) => authorities ?? []),
    proofs: proofs.length > 0 ? proofs : undefined,
    restricts: true,
    opens: parts.every(({ opens }) => opens),
    holds: (authentication) => parts.every((part) => part.holds(authentication)),
    check: checks.length > 0 ? checkAll : undefined
  }
}

export function compileRequirement (declared: unknown, hierarchy: Hierarchy, what: string): Requirement {
  const keyword = ROUTE_KEYWORDS.find((each) => each === declared)
  if (keyword) {
    return {
      ...KEYWORDS[keyword],
      restricts: keyword !== 'permitAll',
      opens: keyword === 'permitAll' || keyword === 'anonymous',
      check: undefined
    }
  }

  if (!isPlainObject(declared) || Object.keys(declared).length === 0) {
    throw new ConfigurationError(
      'FST_SEC_INVALID_AUTHORIZE',
      `${what} is empty, undefined or unknown.`,
      `give one of ${ROUTE_KEYWORDS.map((each) => `'${each}'`).join(', ')}, ` +
      `or an object with any of ${MEMBERS.join(', ')}.`
    )
  }
  expectKeys(declared, MEMBERS, what)
  const conditions = GRANTS.filter((grant) => grant in declared).map((grant) =>
    grantCondition(
      grant,
      grant.startsWith('hasAny') ? declared[grant] : [declared[grant]],
      `${what}: ${grant}`
    )(hierarchy)
  )
  const check =
    'check' in declared ? expectFunction((declared as Requirements<unknown>).check, `${what}: check`) : undefined
  const proof = proofRuleOf(declared, what)
  const descriptions = [
    ...conditions.map(({ description }) => description),
    ...proof ? describeProofRule(proof) : [],
    ...check ? ['check'] : []
  ]

  return {
    description: descriptions.join(' and ') || KEYWORDS.authenticated.description,
    authorities: conditions.flatMap(({ authorities }) => authorities ?? []),
    proofs: proof && [proof],
    restricts: true,
    opens: false,
    holds: (authentication) => isSignedIn(authentication) && conditions.every((each) => each.holds(authentication)) &&
      (!proof || meetsProofRule(proof, authentication)),
    check: check && ((authentication, request) => runCheck(() => check(authentication, request)))
  }
}

/** Judges a whole requirement at once, its check included. */
export function satisfies (
  requirement: Requirement,
  authentication: Authentication | null,
  request: unknown
): Awaitable<boolean> {
  if (!requirement.holds(authentication)) return false
  return !requirement.check || (isSignedIn(authentication) && requirement.check(authentication, request))
}
