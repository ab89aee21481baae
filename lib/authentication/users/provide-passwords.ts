import type {
  AuthenticationProvider, PasswordEncoder, UserDetailsPasswordManager, UserDetailsService
} from '../../../types/authentication.js'
import type { PasswordPolicy } from '../../../types/users.js'
import type { ConfiguredSecurityBuilder } from '../../builder/configured-security-builder.js'
import { withOwnTimeLimit } from '../../support/time-limit.js'
import { askingLimitFirst } from '../account-limit.js'
import { OBSERVER } from '../observer.js'
import { passwordVerifier } from '../passwords/verifier.js'
import { TableManager } from './management/manager.js'
import type { UserTable } from './management/user-table.js'
import { passwordProvider } from './password-provider.js'
import { type CachedUsers, cachingProvider } from './user-cache.js'
import { USER_MANAGERS, USER_SOURCES } from './user-source.js'

export interface ProviderOptions {
  /** Where upgraded hashes go. Without one, none is upgraded. */
  readonly passwordManager?: UserDetailsPasswordManager | undefined
  /** Some of the stored hashes, whose costs an unknown user's login takes from the first request on. */
  readonly sample?: readonly string[]
  readonly cache?: CachedUsers | undefined
  /** Set for users whom `security.users` can write. */
  readonly managed?: { readonly table: UserTable, readonly policies: readonly PasswordPolicy[] }
}

/** The configure step that all sources of users with stored passwords share. */
export async function providePasswords (
  auth: ConfiguredSecurityBuilder<unknown>,
  source: { readonly users: UserDetailsService, readonly encoder: PasswordEncoder },
  { passwordManager, sample, cache, managed }: ProviderOptions
): Promise<void> {
  const { users, encoder } = source
  const observer = auth.getSharedObject(OBSERVER)
  const verifier = passwordVerifier(encoder, observer, sample)
  const providerOf = (service: UserDetailsService): AuthenticationProvider =>
    passwordProvider({ users: service, source: users, encoder, verifier, passwordManager, observer })
  const provider = cache ? cachingProvider(cache, users, providerOf, observer.inTime) : providerOf(users)

  const manager = managed && new TableManager({ ...managed, encoder, verifier, observer })
  if (manager) auth.getSharedObject(USER_MANAGERS).push(manager)
  auth
    .getSharedObject(USER_SOURCES)
    .set(source, {
      provider: withOwnTimeLimit(auth.postProcess(askingLimitFirst(manager?.watching(provider) ?? provider))),
      source: users,
      manager
    })
}
