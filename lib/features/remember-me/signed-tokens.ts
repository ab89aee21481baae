import { hash } from 'node:crypto'
import type { UserDetails, UserDetailsService } from '../../../types/authentication.js'
import { isUsername } from '../../authentication/credentials.js'
import { loadUser } from '../../authentication/users/load-user.js'
import type { Logins } from '../../sessions/logins.js'
import { sameSecret } from '../../support/constant-time.js'
import { invalidCookie, type Tokens } from './tokens.js'

export const ALGORITHMS = ['SHA256', 'MD5'] as const
export type Algorithm = typeof ALGORITHMS[number]

const CLOCK_SKEW_MS = 60_000

export interface SignedSettings {
  /** The first signs, and all are accepted. */
  readonly keys: readonly [string, ...string[]]
  readonly validityMs: number
  /** For the older cookies of three fields, which do not name theirs. */
  readonly matchingAlgorithm: Algorithm
  readonly users: UserDetailsService
  readonly logins: Logins
}

const signatureOf = (algorithm: string, { username, password }: UserDetails, expiry: string, key: string): string =>
  hash(algorithm, `${username}:${expiry}:${password}:${key}`, 'hex')

/** Spring's TokenBasedRememberMeServices. The signature covers the stored password, so a new one ends every cookie. */
export function signedTokens ({ keys, validityMs, matchingAlgorithm, users, logins }: SignedSettings): Tokens {
  /** The cookie tells only when it ends. One that seems to come from the future was made under a longer validity. */
  async function isRevoked (username: string, expiry: number): Promise<boolean> {
    const revokedAt = await logins.revokedAt(username)
    const issuedAt = expiry - validityMs
    return revokedAt !== undefined && (issuedAt <= revokedAt || issuedAt > Date.now() + CLOCK_SKEW_MS)
  }

  return {
    async issue (user, issuedAt, lookupName = user.username) {
      if (!user.password) return undefined
      const expiry = String(issuedAt + validityMs)
      return [lookupName, expiry, 'SHA256', signatureOf('SHA256', user, expiry, keys[0])]
    },

    async redeem (fields) {
      const [username, expiry = '', algorithm = '', signature = ''] = fields.length === 3 ? fields.toSpliced(2, 0, matchingAlgorithm) : fields
      const isWellFormed = fields.length <= 4 && isUsername(username) && /^\d{1,16}$/.test(expiry) && ALGORITHMS.includes(algorithm as Algorithm)
      if (!isWellFormed || Number(expiry) < Date.now()) throw invalidCookie()

      const user = await loadUser(users, username)
      if (!user?.password || !keys.some((key) => sameSecret(signature, signatureOf(algorithm, user, expiry, key)))) throw invalidCookie()
      const stillHolds = async (): Promise<boolean> => !await isRevoked(user.username, Number(expiry))
      if (!await stillHolds()) throw invalidCookie()
      return { user, lookupName: username, constant: signature, stillHolds }
    },

    ownerOf: async ([username]) => username,
    async discard () {}
  }
}
