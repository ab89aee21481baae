import type { PasswordEncoder, UserDetailsService } from '../../../types/authentication.js'
import type { UserManager } from '../../../types/users.js'
import { sharedKey } from '../../builder/shared-key.js'
import { invalidOption } from '../../errors/configuration.js'
import { expectText } from '../../support/expect.js'
import type { Declaration, Registration } from '../provider-manager.js'

/** A configurer that brings users. */
export interface UserSource {
  readonly users: UserDetailsService | undefined
  readonly encoder: PasswordEncoder | undefined
  /** @internal */
  readonly declared?: Declaration
  /** Set where it stands for several, in the order in which they are asked. */
  readonly sources?: readonly UserSource[]
}

/** Of the sources that can be written, in their order. */
export const USER_MANAGERS = sharedKey<UserManager[]>('userManagers', () => [])

/** Where each such configurer leaves the provider that it built. */
export const USER_SOURCES = sharedKey('userSources', () => new Map<UserSource, Registration>())

export function expectSourceName (name: unknown): string {
  if (/^[\w.-]{1,64}$/.test(expectText(name, 'The name of a source of users'))) return name as string
  throw invalidOption('The name of a source of users is not usable.', 'use up to 64 letters, digits, ".", "-" and "_".')
}

export interface NameOption {
  /** The name under which its users' second factors are kept. It is needed where there are several sources. */
  name (name: string): this
}

export const nameOption = (settings: { name?: string | undefined }): NameOption => ({
  name (name) {
    settings.name = expectSourceName(name)
    return this
  }
})
