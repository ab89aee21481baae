import type { Authentication } from '../../types/authentication.js'
import type { Awaitable } from '../../types/common.js'
import { isSignedIn } from '../authentication/authentication.js'
import { roleAuthorities } from '../authentication/roles.js'
import { redact } from '../errors/redact.js'
import { isSecurityError, RequestError } from '../errors/refusals.js'
import { andThen, orElse } from '../support/awaitable.js'
import { expectTexts } from '../support/expect.js'
import type { Hierarchy } from './hierarchy.js'
import type { ProofRule } from './proof-rule.js'

/** Something that the authentication alone decides. URL rules and route options are made of the same ones. */
export interface Condition {
  readonly description: string
  /** The authorities that it names. */
  readonly authorities?: readonly string[]
  /** The proofs that it asks for, which `holds` judges too. */
  readonly proofs?: readonly ProofRule[] | undefined
  holds (authentication: Authentication | null): boolean
}

const condition = (description: string, holds: Condition['holds']): Condition => ({ description, holds })

export const KEYWORDS = {
  permitAll: condition('permitAll', () => true),
  denyAll: condition('denyAll', () => false),
  anonymous: condition('anonymous', (authentication) => authentication?.anonymous === true),
  authenticated: condition('authenticated', isSignedIn),
  fullyAuthenticated: condition(
    'fullyAuthenticated',
    (authentication) => isSignedIn(authentication) && !authentication.rememberMe
  ),
  rememberMe: condition(
    'rememberMe',
    (authentication) => isSignedIn(authentication) && Boolean(authentication.rememberMe)
  )
}

export const GRANTS = ['hasRole', 'hasAnyRole', 'hasAuthority', 'hasAnyAuthority'] as const
export type Grant = typeof GRANTS[number]

/** Checks the names at once, and compiles when the hierarchy is known. */
export function grantCondition (grant: Grant, names: unknown, what: string): (hierarchy: Hierarchy) => Condition {
  const authorities = grant.endsWith('Role') ? roleAuthorities(names, what) : expectTexts(names, what)
  return (hierarchy) => ({
    ...condition(`${grant}(${(names as string[]).join(', ')})`, hierarchy.anyOf(authorities)),
    authorities
  })
}

/**
 * Runs an application's check.
 * Only `true` grants, and a fault shows the client nothing unless it is a 4xx meant for them.
 */
export const runCheck = (check: () => Awaitable<unknown>): Awaitable<boolean> =>
  andThen(orElse(check, checkFailed), (verdict) => verdict === true)

function checkFailed (error: unknown): never {
  const status = error instanceof Error && 'statusCode' in error ? Number(error.statusCode) : 500
  if (isSecurityError(error) || (status >= 400 && status < 500)) throw error
  throw new RequestError(500, 'FST_SEC_CHECK_FAILED', 'Access could not be decided.', { cause: redact(error) })
}
