import type {
  AuthenticationProvider, Credentials, PasswordCredentials, PasswordEncoder, UserAuthentication, UserDetails,
  UserDetailsPasswordManager, UserDetailsService
} from '../../../types/authentication.js'
import { redact } from '../../errors/redact.js'
import { RequestError } from '../../errors/refusals.js'
import { authenticationOfUser } from '../authentication.js'
import { accountFailure, badCredentials, passwordAgeFailure } from '../failures.js'
import type { AuthenticationObserver } from '../observer.js'
import { PASSWORD_TOO_LONG } from '../passwords/schemes/bcrypt.js'
import { mayDifferFromOriginal } from '../passwords/stored.js'
import type { PasswordVerifier } from '../passwords/verifier.js'
import { loadUser } from './load-user.js'

export interface PasswordProviderSettings {
  readonly users: UserDetailsService
  readonly encoder: PasswordEncoder
  readonly verifier: PasswordVerifier
  readonly passwordManager: UserDetailsPasswordManager | undefined
  readonly observer: AuthenticationObserver
}

/** Checks a username and password against a user service: Spring's DaoAuthenticationProvider. */
export function passwordProvider ({ users, encoder, verifier, passwordManager, observer }: PasswordProviderSettings): AuthenticationProvider {
  async function upgrade (user: UserDetails, password: string): Promise<void> {
    let encoded: string | undefined
    try {
      if (!passwordManager || user.password === null || !encoder.needsUpgrade(user.password)) return
      if (mayDifferFromOriginal(password, user.password)) return
      encoded = await encoder.encode(password)
      await observer.upgrading(user.password, encoded)
      await passwordManager.updatePassword(user, encoded)
    } catch (error) {
      // The new scheme cannot hold this password, so the old hash stays. Nothing is wrong.
      if (error instanceof RequestError && error.code === PASSWORD_TOO_LONG) return
      observer.warn('FST_SEC_UPGRADE_FAILED', 'A password hash could not be upgraded. The login goes on.',
        { username: user.username, err: redact(error, [password, encoded, user.password]) })
    }
  }

  return {
    supports: (credentials: Credentials): boolean => credentials.kind === 'password',

    async authenticate (credentials: Credentials): Promise<UserAuthentication> {
      const { username, password } = credentials as PasswordCredentials
      const user = await loadUser(users, username)
      // The hashing comes before any verdict, so that the time taken says nothing about the account.
      const matches = await verifier.verify(password, user)
      const failure = user && (accountFailure(user) ?? (matches ? passwordAgeFailure(user) : badCredentials()))
      if (!user || failure) {
        await verifier.pad(password, user)
        throw failure ?? badCredentials()
      }

      const authentication = authenticationOfUser(user, users, { credentials: password }, username)
      await upgrade(user, password)
      return authentication
    }
  }
}
