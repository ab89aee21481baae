import type { PasswordEncoder, UserDetailsService } from '../../../types/authentication.js'
import type { UserManager } from '../../../types/users.js'
import { sharedKey } from '../../builder/shared-key.js'
import type { Registration } from '../provider-manager.js'

/** A configurer that brings users. */
export interface UserSource {
  readonly users: UserDetailsService | undefined
  readonly encoder: PasswordEncoder | undefined
  /** Set where it stands for several, in the order in which they are asked. */
  readonly sources?: readonly UserSource[]
}

/** Of the sources that can be written, in their order. */
export const USER_MANAGERS = sharedKey<UserManager[]>('userManagers', () => [])

/** Where each such configurer leaves the provider that it built. */
export const USER_SOURCES = sharedKey('userSources', () => new Map<UserSource, Registration>())
