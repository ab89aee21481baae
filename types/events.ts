import type { Authentication, UserAuthentication } from './authentication.js'
import type { ErrorCode } from './common.js'

/** Events describe a request instead of holding it, because a request carries passwords and cookies. */
export interface RequestSummary {
  readonly id: string
  readonly method: string
  readonly path: string
  readonly ip: string
}

/** They are not awaited. One that throws is logged, and changes no decision. */
export interface RuntimeEvents {
  onAuthenticationSuccess: {
    readonly authentication: UserAuthentication
    /** The filter that signed the user in, or else the credentials' kind. */
    readonly mechanism: string
    readonly request: RequestSummary | undefined
  }
  onAuthenticationFailure: {
    readonly username: string | undefined
    readonly error: Error & { readonly code: ErrorCode }
    readonly mechanism: string
    readonly request: RequestSummary | undefined
  }
  onAuthorizationDenied: {
    readonly authentication: Authentication | null
    readonly error: Error & { readonly code: ErrorCode }
    readonly request: RequestSummary
  }
  onLogout: {
    readonly authentication: UserAuthentication
    readonly request: RequestSummary
  }
  onSessionRevoked: {
    readonly username: string
    /** As in `sessions.list()`. */
    readonly id: string
    readonly reason: 'revoked' | 'evicted' | 'accountChanged' | 'passwordChanged'
  }
  onFactorChanged: {
    readonly username: string
    /** The name of the user's source. */
    readonly source: string
    /** Missing for a reset, which removes them all. */
    readonly factor: 'totp' | 'recoveryCode' | 'passkey' | undefined
    /** Recovery codes are `renewed`, and one at a time `used`. */
    readonly change: 'added' | 'removed' | 'renewed' | 'used' | 'reset'
    readonly request: RequestSummary | undefined
  }
}
