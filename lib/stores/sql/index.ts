import type { DataSource } from '../../../types/users.js'
import { unwrap } from '../../sql/data-source.js'
import { openDatabase } from '../../sql/database.js'
import { Runner } from '../../sql/runner.js'
import { expectBoolean, expectKeys } from '../../support/expect.js'
import { isPlainObject } from '../../support/plain-data.js'
import { withShortcuts } from '../combined.js'
import { timeoutOf } from '../guarded.js'
import type { Store } from '../store.js'
import { type Connection, prepareTables, type Tables } from './schema.js'
import { replaceSession, sqlSessions } from './sessions.js'
import { startSweeping } from './sweeper.js'
import { sqlValues, swapValues } from './values.js'

export interface SqlStoreOptions {
  /** How long a request waits for the database before it gets a 503. The default is 2. */
  timeoutSeconds?: number
  /** Whether start-up creates the tables if they are missing. The default is true. */
  createTables?: boolean
  /**
   * Whether the reads of several requests may share a statement, which then runs in the asynchronous context of none.
   * The default is true for a driver's own pool or database, and false for a Kysely instance.
   */
  batchReads?: boolean
}

const FEATURE = 'sqlStore()'

/** Keeps everything in SQLite, PostgreSQL or MariaDB. The data source stays the application's to close. */
export function sqlStore (dataSource: DataSource, options: SqlStoreOptions = {}): Store {
  const { timeoutSeconds, createTables = true, batchReads } = expectKeys(
    options,
    ['timeoutSeconds', 'createTables', 'batchReads'],
    `The second argument of ${FEATURE}`
  )
  const { kind, core } = unwrap(dataSource, FEATURE)
  // What the application has put together itself may choose a database by the request.
  const isBatched = expectBoolean(batchReads ?? (kind !== 'kysely' && !isPlainObject(core)), 'batchReads')
  expectBoolean(createTables, 'createTables')
  const timeoutMs = timeoutOf(timeoutSeconds)
  const open = (): Promise<Connection> => openDatabase<Tables>(dataSource, FEATURE)
  let prepared: Connection | undefined
  const run = new Runner(async () => prepared ?? await open(), timeoutMs)
  const store: Store = {
    ...sqlSessions(run, isBatched),
    ...sqlValues(run, isBatched),
    isShared: true,
    timeoutMs,
    async start () {
      prepared = await prepareTables(await open(), createTables)
      return startSweeping(run)
    }
  }
  return withShortcuts(store, {
    swapValues: (swaps) => prepared?.dialect === 'postgres' ? swapValues(run, swaps) : undefined,
    replaceSession: (succession) => replaceSession(run, succession)
  })
}
