import type { UserDetails } from '../../../types/authentication.js'
import { AuthenticationError } from '../../errors/refusals.js'
import type { Exchange } from '../../web/exchange.js'

/** A cookie that proved its user. */
export interface Redeemed {
  readonly user: UserDetails
  /** The name under which the user service found them. */
  readonly lookupName: string
  /** The fields of the cookie that replaces it. */
  readonly next?: readonly string[]
  /** What stays the same in the cookie from one use to the next. */
  readonly constant: string
  /** Whether it has been neither revoked nor discarded since. */
  stillHolds (): Promise<boolean>
}

/** One way of making and checking the cookie's fields. */
export interface Tokens {
  /** Gives nothing for a user who cannot be remembered. */
  issue (user: UserDetails, issuedAt: number, lookupName: string | undefined): Promise<readonly string[] | undefined>
  /** Throws an AuthenticationError for a cookie that proves nothing. */
  redeem (fields: readonly string[], exchange: Exchange): Promise<Redeemed>
  /** Whom the cookie names. It is not proof. */
  ownerOf (fields: readonly string[]): Promise<string | undefined>
  discard (fields: readonly string[]): Promise<void>
}

export const invalidCookie = (): AuthenticationError => new AuthenticationError('The remember-me cookie is not valid', { code: 'FST_SEC_REMEMBER_ME_INVALID' })
