import type { UserAuthentication } from '../../types/authentication.js'
import type { AuthorizeKeyword, Requirements } from '../../types/authorization.js'
import type { Awaitable } from '../../types/common.js'
import { isSignedIn } from '../authentication/authentication.js'
import { ConfigurationError } from '../errors/configuration.js'
import { expectFunction, expectKeys } from '../support/expect.js'
import { isPlainObject } from '../support/plain-data.js'
import { type Condition, grantCondition, GRANTS, KEYWORDS, runCheck } from './conditions.js'
import type { Hierarchy } from './hierarchy.js'

/** A compiled `authorize` option. `holds` leaves out the check, which may need the body. */
export interface Requirement extends Condition {
  /** False for `permitAll` alone. */
  readonly restricts: boolean
  /** Whether it is meant for strangers, and so lifts `anyRequest()`. */
  readonly opens: boolean
  readonly check: ((authentication: UserAuthentication, request: unknown) => Awaitable<boolean>) | undefined
}

const ROUTE_KEYWORDS: readonly AuthorizeKeyword[] = ['permitAll', 'denyAll', 'anonymous', 'authenticated', 'fullyAuthenticated']
const MEMBERS = [...GRANTS, 'check']

export function compileRequirement (declared: unknown, hierarchy: Hierarchy, what: string): Requirement {
  const keyword = ROUTE_KEYWORDS.find((each) => each === declared)
  if (keyword) return { ...KEYWORDS[keyword], restricts: keyword !== 'permitAll', opens: keyword === 'permitAll' || keyword === 'anonymous', check: undefined }

  if (!isPlainObject(declared) || Object.keys(declared).length === 0) {
    throw new ConfigurationError('FST_SEC_INVALID_AUTHORIZE', `${what} is empty, undefined or unknown.`,
      `give one of ${ROUTE_KEYWORDS.map((each) => `'${each}'`).join(', ')}, or an object with any of ${MEMBERS.join(', ')}.`)
  }
  expectKeys(declared, MEMBERS, what)
  const conditions = GRANTS.filter((grant) => grant in declared)
    .map((grant) => grantCondition(grant, grant.startsWith('hasAny') ? declared[grant] : [declared[grant]], `${what}: ${grant}`)(hierarchy))
  const check = 'check' in declared ? expectFunction((declared as Requirements<unknown>).check, `${what}: check`) : undefined

  return {
    description: [...conditions.map(({ description }) => description), ...check ? ['check'] : []].join(' and '),
    authorities: conditions.flatMap(({ authorities }) => authorities ?? []),
    restricts: true,
    opens: false,
    holds: (authentication) => isSignedIn(authentication) && conditions.every((each) => each.holds(authentication)),
    check: check && ((authentication, request) => runCheck(() => check(authentication, request)))
  }
}
