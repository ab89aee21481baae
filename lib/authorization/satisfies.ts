import type { Authentication } from '../../types/authentication.js'
import type { Awaitable } from '../../types/common.js'
import { isSignedIn } from '../authentication/authentication.js'
import type { Requirement } from './requirement.js'

/** Judges a whole requirement at once, its check included. */
export function satisfies (requirement: Requirement, authentication: Authentication | null, request: unknown): Awaitable<boolean> {
  if (!requirement.holds(authentication)) return false
  return !requirement.check || (isSignedIn(authentication) && requirement.check(authentication, request))
}
