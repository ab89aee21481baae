import { randomBytes } from 'node:crypto'
import type { PasswordEncoder, UserDetails } from '../../../types/authentication.js'
import type { AuthenticationObserver } from '../observer.js'
import { builtInDecoy, PLAIN_TEXT_WARNING, storedPasswordProblem } from './encoder.js'
import { isPlainText, isSlowHash } from './stored.js'

/** Checks passwords so that every failed login costs one slow hash, whether or not the user exists. */
export interface PasswordVerifier {
  verify (raw: string, user: UserDetails | undefined): Promise<boolean>
  /** After a failure, does the hashing that `verify` had no cause to do. */
  pad (raw: string, user: UserDetails | undefined): Promise<void>
}

export async function passwordVerifier (encoder: PasswordEncoder, observer: AuthenticationObserver, sample?: string): Promise<PasswordVerifier> {
  const builtIn = builtInDecoy(encoder)
  // The decoy follows the hashes that are really stored, which may be of another scheme or cost than new ones.
  let decoy = sample ?? builtIn ?? await encoder.encode(randomBytes(18).toString('base64'))
  let warnedOfPlainText = false

  const storedOf = (user: UserDetails | undefined): string => typeof user?.password === 'string' ? user.password : ''
  const isCostly = (stored: string): boolean => builtIn === undefined ? stored !== '' : isSlowHash(stored)

  function warn (username: string, stored: string): void {
    const unusable = storedPasswordProblem(encoder, stored)
    if (unusable) {
      observer.warn('FST_SEC_PASSWORD_FORMAT', `A stored password can never match: it ${unusable.problem} Fix: ${unusable.remedy}`, { username })
    } else if (isPlainText(stored) && !warnedOfPlainText) {
      warnedOfPlainText = true
      observer.warn('FST_SEC_PLAIN_TEXT_PASSWORD', PLAIN_TEXT_WARNING, { username })
    }
  }

  return {
    async verify (raw, user) {
      const stored = storedOf(user)
      if (!user || stored === '') return false
      warn(user.username, stored)
      const matches = await encoder.matches(raw, stored) === true
      if (isCostly(stored)) decoy = stored
      return matches
    },

    async pad (raw, user) {
      if (!isCostly(storedOf(user))) await encoder.matches(raw, decoy)
    }
  }
}
