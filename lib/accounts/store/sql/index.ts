import type { DataSource } from '../../../../types/users.js'
import { unwrap } from '../../../sql/data-source.js'
import { atStartUp, openDatabase } from '../../../sql/database.js'
import { Runner } from '../../../sql/runner.js'
import { remedyForTables } from '../../../sql/tables.js'
import { timeoutOf } from '../../../stores/guarded.js'
import { expectBoolean, expectKeys } from '../../../support/expect.js'
import type { AccountStore } from '../store.js'
import { type TimedConnection, type Times, timesOf } from './credential-rows.js'
import { removeEntities, sourcesOfPasskeys } from './entities.js'
import { removeFacts, sourcesOfFacts, sqlFacts } from './facts.js'
import { sqlPasskeys } from './passkeys.js'
import { type Connection, hasOwnTables, hasSpringTables, prepareOwnTables, prepareSpringTables } from './schema.js'

export interface SqlAccountStoreOptions {
  /** How long a request waits for the database before it gets a 503. The default is 2. */
  timeoutSeconds?: number
  /** Whether start-up creates the tables if they are missing. The default is true. */
  createTables?: boolean
}

const FEATURE = 'sqlAccountStore()'

/** Keeps facts about accounts in SQLite, PostgreSQL or MariaDB. The data source stays the application's to close. */
export function sqlAccountStore (dataSource: DataSource, options: SqlAccountStoreOptions = {}): AccountStore {
  const { timeoutSeconds, createTables = true } =
    expectKeys(options, ['timeoutSeconds', 'createTables'], `The second argument of ${FEATURE}`)
  unwrap(dataSource, FEATURE)
  expectBoolean(createTables, 'createTables')
  const timeoutMs = timeoutOf(timeoutSeconds)
  const open = (): Promise<Connection> => openDatabase(dataSource, FEATURE)
  const run = new Runner(open, timeoutMs)
  let needsPasskeys = false
  let times: Times | undefined

  async function timed (connection: Connection): Promise<TimedConnection> {
    times ??= await timesOf(await open(), connection)
    return { ...connection, ...times }
  }

  /** Asked each time, since another process may have turned passkeys on since this one started. */
  const mayHavePasskeys = async (connection: Connection): Promise<boolean> =>
    needsPasskeys || await hasSpringTables(connection)

  return {
    ...sqlFacts(run),
    ...sqlPasskeys(run, timed),
    isLasting: true,
    timeoutMs,

    async start ({ passkeys, limitMs }) {
      const database = await open()
      const remedy = remedyForTables(database, createTables, passkeys ? ['accounts', 'passkeys'] : ['accounts'])
      return await atStartUp(`Preparing the tables of ${FEATURE}`, remedy, async () => {
        await prepareOwnTables(database, createTables)
        const sources = await sourcesOfFacts(database)
        if (!passkeys) return sources
        await prepareSpringTables(database, createTables)
        times = await timesOf(database, database)
        needsPasskeys = true
        return [...new Set([...sources, ...await sourcesOfPasskeys(database)])]
      }, { limitMs })
    },

    removePasskeys: (account) => run.preparedTransaction(async (reader) => {
      const hasPasskeys = await mayHavePasskeys(reader)
      return async (connection) => {
        if (hasPasskeys) await removeEntities(connection, account)
      }
    }),

    forget: (account) => run.preparedTransaction(async (reader) => {
      const hasPasskeys = await mayHavePasskeys(reader)
      return async (connection) => {
        await removeFacts(connection, account)
        if (hasPasskeys) await removeEntities(connection, account)
      }
    })
  }
}

/** The store that another application keeps in this database, if there is one. It creates nothing. */
export async function existingAccountStore (dataSource: DataSource): Promise<AccountStore | undefined> {
  const run = new Runner((): Promise<Connection> => openDatabase(dataSource, FEATURE), timeoutOf())
  return await run.statement(hasOwnTables) ? sqlAccountStore(dataSource) : undefined
}
