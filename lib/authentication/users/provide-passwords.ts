import type { PasswordEncoder, UserDetailsPasswordManager, UserDetailsService } from '../../../types/authentication.js'
import type { ConfiguredSecurityBuilder } from '../../builder/configured-security-builder.js'
import { OBSERVER } from '../observer.js'
import { passwordVerifier } from '../passwords/verifier.js'
import { passwordProvider } from './password-provider.js'
import { USER_SOURCES } from './user-source.js'

export interface ProviderOptions {
  /** Where upgraded hashes go. Without one, none is upgraded. */
  readonly passwordManager?: UserDetailsPasswordManager | undefined
  /** One of the stored hashes, whose cost an unknown user's login takes from the first request on. */
  readonly sample?: string | undefined
}

/** The configure step that all sources of users with stored passwords share. */
export async function providePasswords (
  auth: ConfiguredSecurityBuilder<unknown>,
  source: { readonly users: UserDetailsService, readonly encoder: PasswordEncoder },
  { passwordManager, sample }: ProviderOptions
): Promise<void> {
  const { users, encoder } = source
  const observer = auth.getSharedObject(OBSERVER)
  const verifier = await passwordVerifier(encoder, observer, sample)
  const provider = auth.postProcess(passwordProvider({ users, encoder, verifier, passwordManager, observer }))
  auth.getSharedObject(USER_SOURCES).set(source, { provider, source: users })
}
