import type {
  PasswordEncoder, UserDetailsPasswordManager, UserDetailsService
} from '../../../../types/authentication.js'
import type { PasswordPolicy } from '../../../../types/users.js'
import type { ConfiguredSecurityBuilder } from '../../../builder/configured-security-builder.js'
import type { Customizer } from '../../../builder/configurer.js'
import { expectFunction } from '../../../support/expect.js'
import { OBSERVER } from '../../observer.js'
import { expectEncoder, passwordEncoder } from '../../passwords/encoder.js'
import { DeclaredUsers, type UserDeclaration } from '../declared-users.js'
import { providePasswords } from '../provide-passwords.js'
import { type PasswordManagerOption, passwordManagerOption } from '../upgrade.js'
import type { UserBuilder } from '../user-builder.js'
import { type NameOption, nameOption, type UserSource } from '../user-source.js'
import { InMemoryUsers } from './users.js'

export interface InMemoryConfigurer extends PasswordManagerOption, NameOption {}

/** `auth.inMemoryAuthentication()` */
export class InMemoryConfigurer implements UserSource {
  readonly #users = new InMemoryUsers()
  readonly #declared = new DeclaredUsers()
  readonly #policies: PasswordPolicy[] = []
  readonly #settings: { passwordManager?: UserDetailsPasswordManager, name?: string } = {}
  #encoder = passwordEncoder()

  constructor () {
    Object.assign(this, passwordManagerOption(this.#settings), nameOption(this.#settings))
  }

  get users (): UserDetailsService {
    return this.#users
  }

  /** @internal */
  get declared (): UserSource['declared'] {
    return { name: this.#settings.name, home: 'memory' }
  }

  get encoder (): PasswordEncoder {
    return this.#encoder
  }

  /** It has the declared users once the manager is built. */
  getUserDetailsService (): UserDetailsService {
    return this.#users
  }

  withUser (username: string): UserBuilder<this>
  withUser (username: string, customize: Customizer<UserBuilder<this>>): this
  withUser<User extends UserDeclaration> (user: User): this
  withUser (user: string | UserDeclaration, customize?: Customizer<UserBuilder<this>>): this | UserBuilder<this> {
    return this.#declared.add(this, user, customize)
  }

  passwordEncoder (encoder: PasswordEncoder): this {
    this.#encoder = expectEncoder(encoder)
    return this
  }

  passwordPolicy (policy: PasswordPolicy): this {
    this.#policies.push(expectFunction(policy, 'A password policy'))
    return this
  }

  configure (auth: ConfiguredSecurityBuilder<unknown>): Promise<void> {
    const users = this.#declared.complete(this.#encoder, auth.getSharedObject(OBSERVER))
    for (const user of users) this.#users.insert(user)
    const managed = { table: this.#users, policies: this.#policies }
    return providePasswords(auth, this, {
      ...this.#settings,
      sample: users.map(({ password }) => password ?? ''),
      managed
    })
  }
}
