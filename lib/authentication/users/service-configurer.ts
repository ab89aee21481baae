import type { PasswordEncoder, UserDetailsPasswordManager, UserDetailsService } from '../../../types/authentication.js'
import type { ConfiguredSecurityBuilder } from '../../builder/configured-security-builder.js'
import { expectMethods } from '../../support/expect.js'
import { expectEncoder, passwordEncoder } from '../passwords/encoder.js'
import { expectUserService } from './load-user.js'
import { providePasswords } from './provide-passwords.js'
import type { UserSource } from './user-source.js'

/** `auth.userDetailsService(service)` */
export class UserServiceConfigurer implements UserSource {
  readonly users: UserDetailsService
  #encoder = passwordEncoder()
  #passwordManager: UserDetailsPasswordManager | undefined

  constructor (users: UserDetailsService) {
    this.users = expectUserService(users)
    if (typeof users.updatePassword === 'function') this.#passwordManager = users as UserDetailsPasswordManager
  }

  get encoder (): PasswordEncoder {
    return this.#encoder
  }

  passwordEncoder (encoder: PasswordEncoder): this {
    this.#encoder = expectEncoder(encoder)
    return this
  }

  userDetailsPasswordManager (manager: UserDetailsPasswordManager): this {
    this.#passwordManager = expectMethods(manager, ['updatePassword'], 'A password manager')
    return this
  }

  configure (auth: ConfiguredSecurityBuilder<unknown>): Promise<void> {
    return providePasswords(auth, this, { passwordManager: this.#passwordManager })
  }
}
