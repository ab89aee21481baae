import type { PasswordEncoder, UserDetailsService } from '../../../types/authentication.js'
import { sharedKey } from '../../builder/shared-key.js'
import type { Registration } from '../provider-manager.js'

/** A configurer that brings users. */
export interface UserSource {
  readonly users: UserDetailsService | undefined
  readonly encoder: PasswordEncoder | undefined
}

/** Where each such configurer leaves the provider that it built. */
export const USER_SOURCES = sharedKey('userSources', () => new Map<UserSource, Registration>())
