import type { PasswordEncoder, UserDetailsService } from '../../../../types/authentication.js'
import type { DataSource, PasswordPolicy, UserCache } from '../../../../types/users.js'
import type { ConfiguredSecurityBuilder } from '../../../builder/configured-security-builder.js'
import type { Customizer } from '../../../builder/configurer.js'
import { invalidOption } from '../../../errors/configuration.js'
import { unwrap } from '../../../sql/data-source.js'
import { splitAtPlaceholders } from '../../../sql/lexer.js'
import { expectBoolean, expectFunction, expectText } from '../../../support/expect.js'
import { expectEncoder } from '../../passwords/encoder.js'
import { DeclaredUsers, type UserDeclaration } from '../declared-users.js'
import { RepeatedCalls } from '../repeated-calls.js'
import { type PasswordManagerOption, passwordManagerOption } from '../upgrade.js'
import type { UserBuilder } from '../user-builder.js'
import { cachedUsers } from '../user-cache.js'
import { type NameOption, nameOption, type UserSource } from '../user-source.js'
import type { UserQueries } from './queries.js'
import { SQL_SOURCES, type SqlSettings } from './source.js'

function expectStatement (text: string, what: string, placeholders?: number): string {
  const count = splitAtPlaceholders(expectText(text, what)).length - 1
  if (placeholders === undefined ? count > 0 : count === placeholders) return text
  throw invalidOption(
    `${what} has ${count} placeholders.`,
    placeholders
      ? 'write ? for the new hash, the username and the old hash, in that order.'
      : 'write ? for the username.'
  )
}

export interface SqlConfigurer extends PasswordManagerOption, NameOption {}

/** `auth.sqlAuthentication()`, which Spring calls `jdbcAuthentication()` */
export class SqlConfigurer implements UserSource {
  readonly #settings: SqlSettings = { declared: new DeclaredUsers(), policies: [], queries: {} }
  readonly #calls: RepeatedCalls<SqlSettings>

  /** @internal */
  constructor (earlier?: SqlConfigurer) {
    this.#calls = earlier ? earlier.#calls : new RepeatedCalls(SQL_SOURCES)
    this.#calls.add(this.#settings)
    Object.assign(this, passwordManagerOption(this.#settings), nameOption(this.#settings))
  }

  /** @internal */
  get sources (): readonly UserSource[] {
    return this.#calls.sources
  }

  get users (): UserDetailsService {
    return this.sources.at(-1)?.users as UserDetailsService
  }

  get encoder (): PasswordEncoder {
    return this.sources.at(-1)?.encoder as PasswordEncoder
  }

  /** Call it after `dataSource()`. It works once the manager is built. */
  getUserDetailsService (): UserDetailsService {
    return this.#calls.sourceOf(this.#settings).users as UserDetailsService
  }

  dataSource (source: DataSource): this {
    unwrap(source, 'dataSource()')
    this.#settings.dataSource = source
    return this
  }

  /** Selects username, password and enabled; optionally also locked, account expired and password expired. */
  usersByUsernameQuery (query: string): this {
    return this.#set({ users: expectStatement(query, 'usersByUsernameQuery') })
  }

  /** Selects the authority as its second column. */
  authoritiesByUsernameQuery (query: string): this {
    return this.#set({ authorities: expectStatement(query, 'authoritiesByUsernameQuery') })
  }

  /** Selects the authority as its third column. Without it there are no groups. */
  groupAuthoritiesByUsername (query: string): this {
    return this.#set({ groups: expectStatement(query, 'groupAuthoritiesByUsername') })
  }

  /** For upgrades and `changePassword` on tables of your own. It takes the new hash, the username and the old hash. */
  updatePasswordQuery (statement: string): this {
    return this.#set({ upgrade: expectStatement(statement, 'updatePasswordQuery', 3) })
  }

  rolePrefix (prefix: string): this {
    return this.#set({ rolePrefix: prefix === '' ? '' : expectText(prefix, 'rolePrefix') })
  }

  userCache (cache: UserCache): this {
    this.#settings.cache = cachedUsers(cache)
    return this
  }

  passwordEncoder (encoder: PasswordEncoder): this {
    this.#settings.encoder = expectEncoder(encoder)
    return this
  }

  passwordPolicy (policy: PasswordPolicy): this {
    this.#settings.policies.push(expectFunction(policy, 'A password policy'))
    return this
  }

  /** Creates those of Spring's tables that are missing, and switches upgrades on. */
  withDefaultSchema (): this {
    this.#settings.createsSchema = true
    return this
  }

  /** Whether a login rewrites an older hash. */
  upgradePasswords (upgrade = true): this {
    this.#settings.upgrades = expectBoolean(upgrade, 'The argument of upgradePasswords()')
    return this
  }

  /** Adds the user at start-up, unless the name is taken. */
  withUser (username: string): UserBuilder<this>
  withUser (username: string, customize: Customizer<UserBuilder<this>>): this
  withUser (user: UserDeclaration): this
  withUser (user: string | UserDeclaration, customize?: Customizer<UserBuilder<this>>): this | UserBuilder<this> {
    return this.#settings.declared.add(this, user, customize)
  }

  configure (auth: ConfiguredSecurityBuilder<unknown>): Promise<void> {
    return this.#calls.configure(auth)
  }

  #set (changes: Partial<UserQueries>): this {
    this.#settings.queries = { ...this.#settings.queries, ...changes }
    return this
  }
}
