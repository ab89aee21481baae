import type {
  AuthenticationProvider, Credentials, PasswordCredentials, UserAuthentication, UserDetails, UserDetailsService
} from '../../../types/authentication.js'
import { mayCheckPassword } from '../account-limit.js'
import { authenticationOfUser } from '../authentication.js'
import { accountFailure, badCredentials, passwordAgeFailure } from '../failures.js'
import type { PasswordVerifier } from '../passwords/verifier.js'
import { findUser } from './load-user.js'
import { upgradePassword, type Upgrading } from './upgrade.js'

export interface PasswordProviderSettings extends Upgrading {
  readonly users: UserDetailsService
  /** Whose users they are, where `users` is a cache of it. */
  readonly source: object
  readonly verifier: PasswordVerifier
}

interface LookUp {
  readonly user: UserDetails | undefined
  readonly lookupName: string | undefined
  /** The user, if a password may be checked against theirs. */
  readonly candidate: UserDetails | undefined
  readonly isStale: boolean
}

/** A user who was loaded longer ago may have a new password by now. */
const STALE_MS = 1000

function idOf (user: UserDetails | undefined): string | undefined {
  const { id } = Object(user) as { id?: unknown }
  return ['string', 'number', 'bigint'].includes(typeof id) ? String(id) : undefined
}

/** Checks a username and password against a user service: Spring's DaoAuthenticationProvider. */
export function passwordProvider (settings: PasswordProviderSettings): AuthenticationProvider {
  const { users, source, verifier, observer } = settings

  /** An account that has had too many guesses is no candidate. It costs and answers what an unknown one does. */
  async function lookUp (credentials: PasswordCredentials): Promise<LookUp> {
    const { username } = credentials
    const { user, lookupName } = await findUser(users, username, observer.inTime) ?? {}
    const loadedAt = performance.now()
    const mayCheck = await mayCheckPassword(credentials, source, user?.username ?? username, idOf(user))
    const isStale = performance.now() - loadedAt > STALE_MS
    return { user, lookupName, candidate: mayCheck ? user : undefined, isStale }
  }

  return {
    supports: (credentials: Credentials): boolean => credentials.kind === 'password',

    async authenticate (credentials: Credentials): Promise<UserAuthentication> {
      const { password } = credentials as PasswordCredentials
      let found = await lookUp(credentials as PasswordCredentials)
      // The attempt has waited for its place in the throttle, and has it now.
      if (found.isStale) found = await lookUp(credentials as PasswordCredentials)
      const { user, lookupName, candidate } = found
      // The hashing comes before any verdict, so that the time taken says nothing about the account.
      const matches = await verifier.verify(password, candidate)
      const failure = user && (accountFailure(user) ?? (matches ? passwordAgeFailure(user) : badCredentials()))
      if (!user || failure) {
        await verifier.pad(password, candidate)
        throw failure ?? badCredentials()
      }

      const authentication = authenticationOfUser(user, users, { credentials: password }, lookupName)
      await upgradePassword(user, password, settings)
      return authentication
    }
  }
}
