// Tells a user who lacks only a proof from one who may not come in at all.
import type { Authentication } from '../../types/authentication.js'
import type { Awaitable } from '../../types/common.js'
import { isSignedIn } from '../authentication/authentication.js'
import { AccessDeniedError, exposed } from '../errors/refusals.js'
import { STEP_UP_REQUIRED } from '../http/send.js'
import { andThen } from '../support/awaitable.js'
import { isProved, type ProofRule } from './proof-rule.js'

export interface StepUpDemand {
  readonly rules: readonly ProofRule[]
  /** Where a browser goes afterwards, if not to the page that it asked for. */
  readonly returnTo?: string | undefined
}

const excused = new WeakSet<object>()
const demands = new WeakMap<Error, StepUpDemand>()

export const meetsProofRule = (rule: ProofRule, user: Authentication): boolean =>
  isProved(rule, user) || excused.has(user)

/**
 * Of a refusal by a condition with these rules, gives those that stand in the way, if nothing else does.
 * `grants` judges again, for a stand-in who is excused from every proof. Its yes lets nobody in.
 */
export function proofsInTheWay (
  rules: readonly ProofRule[] | undefined,
  user: Authentication | null,
  grants: (standIn: Authentication) => Awaitable<boolean>
): Awaitable<readonly ProofRule[] | undefined> {
  if (!rules || !isSignedIn(user)) return undefined
  const unmet = rules.filter((rule) => !isProved(rule, user))
  if (unmet.length === 0) return undefined
  const standIn = Object.freeze({ ...user })
  excused.add(standIn)
  return andThen(grants(standIn), (granted) => granted ? unmet : undefined)
}

/** It has status 401, for a framework that answers the error itself. */
export function stepUpRequired (rules: readonly ProofRule[], returnTo?: string): AccessDeniedError {
  const { message, code, statusCode } = STEP_UP_REQUIRED
  const error = new AccessDeniedError(message, { code })
  demands.set(error, { rules, returnTo })
  return exposed(Object.assign(error, { statusCode, status: statusCode }))
}

export const stepUpDemandOf = (error: Error): StepUpDemand | undefined => demands.get(error)
