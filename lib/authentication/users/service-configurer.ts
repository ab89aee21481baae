import type { PasswordEncoder, UserDetailsPasswordManager, UserDetailsService } from '../../../types/authentication.js'
import type { ConfiguredSecurityBuilder } from '../../builder/configured-security-builder.js'
import { expectEncoder, passwordEncoder } from '../passwords/encoder.js'
import { expectUserService } from './load-user.js'
import { providePasswords } from './provide-passwords.js'
import { type PasswordManagerOption, passwordManagerOption } from './upgrade.js'
import { type NameOption, nameOption, type UserSource } from './user-source.js'

export interface UserServiceConfigurer extends PasswordManagerOption, NameOption {}

/** `auth.userDetailsService(service)` */
export class UserServiceConfigurer implements UserSource {
  readonly users: UserDetailsService
  readonly #settings: { passwordManager?: UserDetailsPasswordManager, name?: string } = {}
  #encoder = passwordEncoder()

  constructor (users: UserDetailsService) {
    this.users = expectUserService(users)
    if (typeof users.updatePassword === 'function') this.#settings.passwordManager = users as UserDetailsPasswordManager
    Object.assign(this, passwordManagerOption(this.#settings), nameOption(this.#settings))
  }

  /** @internal */
  get declared (): UserSource['declared'] {
    return { name: this.#settings.name }
  }

  get encoder (): PasswordEncoder {
    return this.#encoder
  }

  getUserDetailsService (): UserDetailsService {
    return this.users
  }

  passwordEncoder (encoder: PasswordEncoder): this {
    this.#encoder = expectEncoder(encoder)
    return this
  }

  configure (auth: ConfiguredSecurityBuilder<unknown>): Promise<void> {
    return providePasswords(auth, this, this.#settings)
  }
}
