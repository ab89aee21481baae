import type { UserAuthentication, UserDetailsService } from '../../types/authentication.js'
import type { Awaitable, ErrorCode } from '../../types/common.js'
import { sharedKey } from '../builder/shared-key.js'
import type { SecurityError } from '../errors/refusals.js'
import {
  DEFAULT_CALLBACK_MS, DEFAULT_CALLBACK_SECONDS, DEFAULT_START_MS, type InTime, timeLimit
} from '../support/time-limit.js'

export type SignOutReason = 'accountChanged' | 'passwordChanged'

/** How this layer deals with the application, while knowing nothing of it. */
export interface AuthenticationObserver {
  readonly inTime: InTime
  /** That of `inTime`, for queries that we time ourselves. */
  readonly timeLimitMs: number
  /** For a query at start-up. */
  readonly startLimitMs: number
  succeeded (authentication: UserAuthentication, mechanism: string): void
  failed (error: SecurityError, username: string | undefined, mechanism: string): void
  warn (code: ErrorCode, message: string, fields?: object): void
  /** Called before a stored hash is replaced by a stronger one of the same password. */
  upgrading (before: string, after: string): Awaitable<void>
  /** Called once a user is written. With a reason, their logins must end. */
  userChanged (users: UserDetailsService, username: string, signOut: SignOutReason | undefined): Awaitable<void>
  /** Called when no user has the name: after one is deleted, and before one is created. */
  nameIsFree (users: UserDetailsService, username: string): Awaitable<void>
}

export const OBSERVER = sharedKey<AuthenticationObserver>('observer', () => ({
  inTime: timeLimit(DEFAULT_CALLBACK_SECONDS),
  timeLimitMs: DEFAULT_CALLBACK_MS,
  startLimitMs: DEFAULT_START_MS,
  succeeded () {},
  failed () {},
  warn: (code, message) => process.emitWarning(message, { code }),
  upgrading () {},
  userChanged () {},
  nameIsFree () {}
}))
