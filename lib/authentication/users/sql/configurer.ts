import type { PasswordEncoder, UserDetails, UserDetailsService } from '../../../../types/authentication.js'
import type { DataSource, PasswordPolicy, UserCache } from '../../../../types/users.js'
import type { ConfiguredSecurityBuilder } from '../../../builder/configured-security-builder.js'
import type { Customizer } from '../../../builder/configurer.js'
import { invalidOption } from '../../../errors/configuration.js'
import { kindOf } from '../../../sql/data-source.js'
import { atStartUp, type Database, despiteRivals, openDatabase } from '../../../sql/database.js'
import { splitAtPlaceholders } from '../../../sql/jdbc-text.js'
import { expectBoolean, expectFunction, expectText } from '../../../support/expect.js'
import { OBSERVER } from '../../observer.js'
import { expectEncoder, passwordEncoder } from '../../passwords/encoder.js'
import { DeclaredUsers, type UserBuilder, type UserDeclaration } from '../declared-users.js'
import type { UserTable } from '../management/user-table.js'
import { providePasswords } from '../provide-passwords.js'
import { type CachedUsers, cachedUsers } from '../user-cache.js'
import type { UserSource } from '../user-source.js'
import { DEFAULT_QUERIES, type UserQueries } from './queries.js'
import { createDefaultSchema, type UserTables } from './schema.js'
import { SqlUsers } from './users.js'

const SAMPLED_ROWS = 200

function expectStatement (text: string, what: string, placeholders?: number): string {
  const count = splitAtPlaceholders(expectText(text, what)).length - 1
  if (placeholders === undefined ? count > 0 : count === placeholders) return text
  throw invalidOption(`${what} has ${count} placeholders.`, placeholders ? 'write ? for the new hash, the username and the old hash, in that order.' : 'write ? for the username.')
}

/** `auth.sqlAuthentication()`, which Spring calls `jdbcAuthentication()` */
export class SqlConfigurer implements UserSource {
  readonly #declared = new DeclaredUsers()
  readonly #policies: PasswordPolicy[] = []
  #queries = DEFAULT_QUERIES
  #encoder = passwordEncoder()
  #source: DataSource | undefined
  #cache: CachedUsers | undefined
  #createsSchema = false
  #upgrades: boolean | undefined
  #table: SqlUsers | undefined

  /** It is handed out before the database is opened, and works from the build on. */
  readonly #users: UserTable = {
    loadUserByUsername: (username) => this.#opened.loadUserByUsername(username),
    find: (username) => this.#opened.find(username),
    insert: (user) => this.#opened.insert(user),
    update: (user, changes, expected) => this.#opened.update(user, changes, expected),
    remove: (user) => this.#opened.remove(user)
  }

  get users (): UserDetailsService {
    return this.#users
  }

  get encoder (): PasswordEncoder {
    return this.#encoder
  }

  dataSource (source: DataSource): this {
    kindOf(source, 'dataSource()')
    this.#source = source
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
    this.#cache = cachedUsers(cache)
    return this
  }

  passwordEncoder (encoder: PasswordEncoder): this {
    this.#encoder = expectEncoder(encoder)
    return this
  }

  passwordPolicy (policy: PasswordPolicy): this {
    this.#policies.push(expectFunction(policy, 'A password policy'))
    return this
  }

  /** Creates those of Spring's tables that are missing, and switches upgrades on. */
  withDefaultSchema (): this {
    this.#createsSchema = true
    return this
  }

  /** Whether a login rewrites an older hash. */
  upgradePasswords (upgrade = true): this {
    this.#upgrades = expectBoolean(upgrade, 'The argument of upgradePasswords()')
    return this
  }

  /** Adds the user at start-up, unless the name is taken. */
  withUser (username: string): UserBuilder<this>
  withUser (username: string, customize: Customizer<UserBuilder<this>>): this
  withUser (user: UserDeclaration): this
  withUser (user: string | UserDeclaration, customize?: Customizer<UserBuilder<this>>): this | UserBuilder<this> {
    return this.#declared.add(this, user, customize)
  }

  async configure (auth: ConfiguredSecurityBuilder<unknown>): Promise<void> {
    if (!this.#source) throw invalidOption('sqlAuthentication() has no database.', 'add dataSource(pool).')
    const declared = this.#declared.complete(this.#encoder, auth.getSharedObject(OBSERVER))
    const database = await openDatabase<UserTables>(this.#source, 'sqlAuthentication()')
    const table = this.#table = new SqlUsers(database, this.#queries, this.#cache)
    await this.#prepare(database, table, declared)

    const updatePassword = (user: UserDetails, password: string): Promise<boolean> => table.update(user, { password }, user.password ?? '')
    await providePasswords(auth, this, {
      passwordManager: this.#upgrades ?? this.#createsSchema ? { updatePassword } : undefined,
      sample: await this.#sample(database),
      cache: this.#cache,
      managed: { table: this.#users, policies: this.#policies }
    })
  }

  async #prepare (database: Database<UserTables>, table: SqlUsers, declared: readonly UserDetails[]): Promise<void> {
    const { users, groups, upgrade } = this.#queries
    if (this.#createsSchema) {
      await atStartUp('withDefaultSchema()', 'check the connection, and that it may create tables.', () => createDefaultSchema(database, groups !== undefined))
    }
    await table.reader.tryQueries(database.db)
    if (this.#upgrades && upgrade === undefined && users !== DEFAULT_QUERIES.users) {
      await atStartUp('upgradePasswords()', 'say how to write your table, with updatePasswordQuery().',
        () => database.db.selectFrom('users').select('password').where('username', '=', '').execute())
    }
    for (const user of declared) {
      await atStartUp(`withUser("${user.username}")`, 'withUser() writes to Spring\'s tables users and authorities.', () => despiteRivals(() => table.insert(user)), [user.password])
    }
  }

  /** Some of the stored hashes. Only Spring's table tells where to find them without a name. */
  async #sample ({ db, sql }: Database<UserTables>): Promise<string[]> {
    const rows = await db.selectFrom('users').select('password').limit(sql.lit(SAMPLED_ROWS)).execute().catch(() => [])
    return rows.map(({ password }) => String(password))
  }

  get #opened (): SqlUsers {
    if (this.#table) return this.#table
    throw invalidOption('The SQL users were asked for before they were built.', 'wait until the plugin has loaded.')
  }

  #set (changes: Partial<UserQueries>): this {
    this.#queries = { ...this.#queries, ...changes }
    return this
  }
}
