import type { Transaction } from 'kysely'
import type { UserDetails } from '../../../../types/authentication.js'
import { ConfigurationError } from '../../../errors/configuration.js'
import type { Database } from '../../../sql/database.js'
import { JdbcStatement } from '../../../sql/jdbc-statement.js'
import { within } from '../../../support/deadline.js'
import { FLAGS } from '../declared-users.js'
import { invalidUser } from '../management/input.js'
import type { StoredChanges, UserTable } from '../management/user-table.js'
import type { CachedUsers } from '../user-cache.js'
import type { UserQueries } from './queries.js'
import { UserReader } from './reader.js'
import { NAME_LENGTH, type UserTables } from './schema.js'

const TIMEOUT_MS = 5000

const notWritten = (): ConfigurationError => new ConfigurationError('FST_SEC_USER_NOT_WRITTEN',
  'A change to a user was rolled back, since the queries did not read it back.',
  'security.users writes username, password and enabled to Spring\'s tables: let the queries read those, and give the password column 500 characters.')

/** SQLSTATE 22001, by the names that the drivers give it. */
const isTooLong = (error: unknown): boolean => ['22001', 'ER_DATA_TOO_LONG'].includes(String((error as { code?: unknown }).code))

/** Users in SQL. Reads go by the application's queries, and writes to Spring's tables. */
export class SqlUsers implements UserTable {
  readonly reader: UserReader
  readonly #database: Database<UserTables>
  readonly #queries: UserQueries
  readonly #upgrade: JdbcStatement
  readonly #cache: CachedUsers | undefined

  constructor (database: Database<UserTables>, queries: UserQueries, cache: CachedUsers | undefined) {
    // MySQL would take two hashes that differ in case for the same.
    const upgrade = `update users set password = ? where username = ? and password = ${database.dialect === 'mysql' ? 'cast(? as binary)' : '?'}`
    this.reader = new UserReader(database, queries)
    this.#database = database
    this.#queries = queries
    this.#upgrade = new JdbcStatement(database.sql, queries.upgrade ?? upgrade)
    this.#cache = cache
  }

  /** As in Spring, a user without authorities is no user. */
  async loadUserByUsername (username: string): Promise<UserDetails | undefined> {
    const found = await this.find(username)
    const user = found?.authorities.length ? found : undefined
    await (user ? this.#cache?.put(user) : this.#cache?.remove(username))
    return user
  }

  find (username: string): Promise<UserDetails | undefined> {
    return within(TIMEOUT_MS, this.reader.read(this.#database.db, username))
  }

  async insert (user: UserDetails): Promise<boolean> {
    const { username, password, authorities, disabled } = user
    if (await this.find(username)) return false
    try {
      return await this.#write(username, user, async (transaction) => {
        await transaction.insertInto('users').values({ username, password, enabled: this.#database.sql.lit(!disabled) }).execute()
        await this.#grant(transaction, username, authorities)
        return true
      })
    } catch (error) {
      if (await this.find(username)) return false
      throw error
    }
  }

  update (username: string, changes: StoredChanges, expectedPassword?: string): Promise<boolean> {
    const { sql } = this.#database
    const { password, disabled, authorities } = changes
    return this.#write(username, changes, async (transaction) => {
      if (expectedPassword !== undefined) return await this.#upgrade.run(transaction, [password, username, expectedPassword]) > 0
      // The row is written even if nothing in it changes: its lock keeps two changes of authorities apart.
      const { numUpdatedRows } = await transaction.updateTable('users').where('username', '=', username)
        .set({ enabled: disabled === undefined ? sql.ref('enabled') : sql.lit(!disabled), password }).executeTakeFirstOrThrow()
      if (numUpdatedRows === 0n) return false
      if (authorities) {
        await transaction.deleteFrom('authorities').where('username', '=', username).execute()
        await this.#grant(transaction, username, authorities)
      }
      return true
    })
  }

  async remove (username: string): Promise<void> {
    await this.#write(username, undefined, async (transaction) => {
      // A later user of this name must not inherit the groups.
      if (/\bgroup_members\b/i.test(this.#queries.groups ?? '')) await transaction.deleteFrom('group_members').where('username', '=', username).execute()
      await transaction.deleteFrom('authorities').where('username', '=', username).execute()
      await transaction.deleteFrom('users').where('username', '=', username).execute()
      return true
    })
  }

  /** The prefix is added on reading. */
  async #grant (transaction: Transaction<UserTables>, username: string, authorities: readonly string[]): Promise<void> {
    const { rolePrefix } = this.#queries
    const stored = new Set(authorities.map((authority) => authority.startsWith(rolePrefix) ? authority.slice(rolePrefix.length) : authority))
    await transaction.insertInto('authorities').values([...stored].map((authority) => ({ username, authority }))).execute()
  }

  /** Commits only what the queries read back: they may look at other tables, and a narrow column may cut a hash. */
  async #write (username: string, expected: StoredChanges | undefined, work: (transaction: Transaction<UserTables>) => Promise<boolean>): Promise<boolean> {
    const written = this.#database.db.transaction().execute(async (transaction) => {
      if (!await work(transaction)) return false
      const user = await this.reader.read(transaction, username)
      const differs = (flag: typeof FLAGS[number]): boolean => expected?.[flag] !== undefined && flag !== 'credentialsExpired' && expected[flag] !== Boolean(user?.[flag])
      const isAsExpected = expected
        ? user && (expected.password ?? user.password) === user.password && !FLAGS.some(differs) && (!expected.credentialsExpired || user.credentialsExpired)
        : !user
      if (!isAsExpected) throw notWritten()
      return true
    })
    try {
      return await within(TIMEOUT_MS, written)
    } catch (error) {
      const hasLongName = [username, ...expected?.authorities ?? []].some((name) => name.length > NAME_LENGTH)
      throw hasLongName && isTooLong(error) ? invalidUser('The username or an authority is too long.') : error
    } finally {
      await this.#cache?.remove(username)
    }
  }
}
