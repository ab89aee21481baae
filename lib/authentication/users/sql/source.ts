import type { PasswordEncoder, UserDetails, UserDetailsPasswordManager } from '../../../../types/authentication.js'
import type { DataSource, PasswordPolicy } from '../../../../types/users.js'
import type { ConfiguredSecurityBuilder } from '../../../builder/configured-security-builder.js'
import { invalidOption } from '../../../errors/configuration.js'
import { coreOf } from '../../../sql/data-source.js'
import { atStartUp, type Database, despiteRivals, openDatabase } from '../../../sql/database.js'
import { describeData } from '../../../support/same-data.js'
import { withOwnTimeLimit } from '../../../support/time-limit.js'
import { OBSERVER } from '../../observer.js'
import { passwordEncoder } from '../../passwords/encoder.js'
import type { Declaration } from '../../provider-manager.js'
import { DeclaredUsers } from '../declared-users.js'
import type { UserTable } from '../management/user-table.js'
import { providePasswords } from '../provide-passwords.js'
import { type BuildableSource, conflict, type SourceKind } from '../repeated-calls.js'
import { type CachedUsers, cacheInTime } from '../user-cache.js'
import { DEFAULT_QUERIES, type UserQueries } from './queries.js'
import { createDefaultSchema, type UserTables } from './schema.js'
import { SqlUsers } from './users.js'

const SAMPLED_ROWS = 200

/** What one call of `sqlAuthentication()` set, without defaults. */
export interface SqlSettings {
  readonly declared: DeclaredUsers
  readonly policies: PasswordPolicy[]
  queries: Partial<UserQueries>
  name?: string | undefined
  dataSource?: DataSource
  encoder?: PasswordEncoder
  cache?: CachedUsers | undefined
  passwordManager?: UserDetailsPasswordManager
  createsSchema?: boolean
  upgrades?: boolean
}

/** The users of one database. */
class SqlSource implements BuildableSource<SqlSettings> {
  settings: SqlSettings
  readonly #defaultEncoder = passwordEncoder()
  #table: SqlUsers | undefined

  /** It is handed out before the database is opened, and works from the build on. */
  readonly users = withOwnTimeLimit<UserTable>({
    loadUserByUsername: (username) => this.#opened.loadUserByUsername(username),
    find: (username) => this.#opened.find(username),
    insert: (user) => this.#opened.insert(user),
    update: (user, changes, expected) => this.#opened.update(user, changes, expected),
    remove: (user) => this.#opened.remove(user)
  })

  constructor (settings: SqlSettings) {
    this.settings = settings
  }

  get declared (): Declaration {
    const { name, createsSchema, dataSource } = this.settings
    return { name, home: createsSchema ? dataSource : undefined }
  }

  get encoder (): PasswordEncoder {
    return this.settings.encoder ?? this.#defaultEncoder
  }

  async configure (auth: ConfiguredSecurityBuilder<unknown>): Promise<void> {
    const { dataSource, queries, policies, upgrades, createsSchema, passwordManager } = this.settings
    if (!dataSource) throw invalidOption('sqlAuthentication() has no database.', 'add dataSource(pool).')
    const observer = auth.getSharedObject(OBSERVER)
    const declared = this.settings.declared.complete(this.encoder, observer)
    const cache = this.settings.cache && cacheInTime(this.settings.cache, observer.inTime)
    const database = await openDatabase<UserTables>(dataSource, 'sqlAuthentication()')
    const table = new SqlUsers(database, { ...DEFAULT_QUERIES, ...queries }, cache, observer.timeLimitMs)
    this.#table = table
    describeData(this.users, [coreOf(dataSource), queries.users ?? DEFAULT_QUERIES.users])
    await this.#prepare(database, table, declared, observer.startLimitMs)

    async function updatePassword (user: UserDetails, password: string): Promise<unknown> {
      if (!passwordManager) return await table.update(user, { password }, user.password ?? '')
      await passwordManager.updatePassword(user, password)
      return await cache?.remove(user.username)
    }
    const isUpgrading = upgrades ?? (createsSchema || passwordManager !== undefined)
    await providePasswords(auth, this, {
      passwordManager: isUpgrading ? { updatePassword } : undefined,
      sample: await this.#sample(database),
      cache,
      managed: { table: this.users, policies }
    })
  }

  async #prepare (
    database: Database<UserTables>,
    table: SqlUsers,
    declared: readonly UserDetails[],
    limitMs: number
  ): Promise<void> {
    const { users, groups, upgrade } = { ...DEFAULT_QUERIES, ...this.settings.queries }
    if (this.settings.createsSchema) {
      await atStartUp('withDefaultSchema()', 'check the connection, and that it may create tables.',
        () => createDefaultSchema(database, groups !== undefined), { limitMs })
    }
    await table.reader.tryQueries(database.db, limitMs)
    if (
      this.settings.upgrades &&
      !this.settings.passwordManager &&
      upgrade === undefined &&
      users !== DEFAULT_QUERIES.users
    ) {
      await atStartUp('upgradePasswords()', 'say how to write your table, with updatePasswordQuery().',
        () => database.db.selectFrom('users').select('password').where('username', 'is', null).execute(), { limitMs })
    }
    for (const user of declared) {
      await atStartUp(
        `withUser("${user.username}")`,
        "withUser() writes to Spring's tables users and authorities.",
        () => despiteRivals(() => table.insert(user)),
        { secrets: [user.password], limitMs }
      )
    }
  }

  /** Some of the stored hashes. Only Spring's table tells where to find them without a name. */
  async #sample ({ db, sql }: Database<UserTables>): Promise<string[]> {
    const query = db.selectFrom('users').select('password').modifyEnd(sql`limit ${sql.lit(SAMPLED_ROWS)}`)
    const rows = await query.execute().catch(() => [])
    return rows.map(({ password }) => String(password))
  }

  get #opened (): SqlUsers {
    if (this.#table) return this.#table
    throw invalidOption('The SQL users were asked for before they were built.', 'wait until the plugin has loaded.')
  }
}

const join = (source: SqlSettings, call: SqlSettings): SqlSettings => ({
  ...source,
  ...call,
  declared: new DeclaredUsers(source.declared, call.declared),
  policies: [...source.policies, ...call.policies],
  queries: { ...source.queries, ...call.queries }
})

export const SQL_SOURCES: SourceKind<SqlSettings> = {
  name: 'sqlAuthentication()',
  create: (settings) => new SqlSource(settings),
  join,
  isElsewhere: (source, call) => conflict(source.dataSource, call.dataSource, (a, b) => coreOf(a) === coreOf(b)),

  inherit (previous, source) {
    const findsUsers = source.queries.users !== undefined || source.createsSchema
    // A cache and a password manager go by the name alone, so they would take one source's user for the other's.
    const { declared, cache, passwordManager, name } = source
    return findsUsers ? source : { ...join(previous, source), declared, cache, passwordManager, name }
  },

  replacesUsers: (source, call) => call.dataSource !== undefined && conflict(source.queries.users, call.queries.users)
}
