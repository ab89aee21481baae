import type { PersistentTokenRepository } from '../../../types/remember-me.js'
import type { DataSource } from '../../../types/users.js'
import { kindOf } from '../../sql/data-source.js'
import { atStartUp, type Database, openDatabase } from '../../sql/database.js'
import { hasTable, inheritTables } from '../../sql/inherit.js'
import { createTokenTable } from '../../sql/token-schema.js'
import { within } from '../../support/deadline.js'
import { expectBoolean, expectKeys } from '../../support/expect.js'

interface Tables {
  persistent_logins: { username: string, series: string, token: string, last_used: Date | number | bigint | string }
}

const FEATURE = 'sqlTokenRepository()'
const TIMEOUT_MS = 5000
const COLUMNS = ['username', 'series', 'token', 'last_used'] as const

const dateOf = (stored: Date | number | bigint | string): Date => new Date(stored instanceof Date || !/^\d+$/.test(String(stored)) ? stored as string : Number(stored))

/** Gives the database that has the table. */
async function prepareTable (database: Database<Tables>, mayCreate: boolean): Promise<Database<Tables>> {
  const { withoutSchema } = database
  const create = mayCreate ? () => createTokenTable(database) : undefined
  // A token names its user and nothing more, so that of another schema's user would sign a namesake in.
  const hasOtherUsers = withoutSchema && await hasTable(withoutSchema, 'users') && await hasTable(database, 'users')
  const used = hasOtherUsers
    ? database
    : await inheritTables(database, { feature: FEATURE, tables: { persistent_logins: COLUMNS }, create })
  if (used === database) await create?.()
  return used
}

/** Remember-me tokens in Spring's `persistent_logins`. */
export function sqlTokenRepository (source: DataSource, options: { createTable?: boolean } = {}): PersistentTokenRepository {
  kindOf(source, FEATURE)
  const createTable = expectBoolean(expectKeys(options, ['createTable'], `The options of ${FEATURE}`).createTable ?? false, 'createTable')
  let prepared: Database<Tables> | undefined

  /** SQLite has no type for times, and its JDBC driver writes milliseconds. */
  async function using<T> (work: (db: Database<Tables>['db'], time: (date: Date) => Date | number) => Promise<T>): Promise<T> {
    const { db, dialect } = prepared ?? await openDatabase<Tables>(source, FEATURE)
    return await within(TIMEOUT_MS, work(db, (date) => dialect === 'sqlite' ? date.getTime() : date))
  }

  const rowOf = (series: string): Promise<Tables['persistent_logins'] | undefined> =>
    using((db) => db.selectFrom('persistent_logins').select(COLUMNS).where('series', '=', series).executeTakeFirst())

  return {
    prepare: () => atStartUp(FEATURE, 'create Spring\'s table persistent_logins, or pass { createTable: true }.', async () => {
      prepared = await prepareTable(await openDatabase<Tables>(source, FEATURE), createTable)
      await rowOf('')
    }),

    async createNewToken ({ username, series, token, lastUsed }) {
      await using((db, time) => db.insertInto('persistent_logins').values({ username, series, token, last_used: time(lastUsed) }).execute())
    },

    async getTokenForSeries (series) {
      const row = await rowOf(series)
      // The column may ignore case.
      return row?.series === series ? { username: row.username, series, token: row.token, lastUsed: dateOf(row.last_used) } : undefined
    },

    async updateToken (series, token, lastUsed, previous) {
      await using((db, time) =>
        db.updateTable('persistent_logins').set({ token, last_used: time(lastUsed) }).where('series', '=', series).where('token', '=', previous).execute())
    },

    async removeToken (series) {
      await using((db) => db.deleteFrom('persistent_logins').where('series', '=', series).execute())
    },

    async removeUserTokens (username) {
      await using((db) => db.deleteFrom('persistent_logins').where('username', '=', username).execute())
    }
  }
}
