// docs/sql-store.md describes the tables.
import { atStartUp, type Database, despiteRivals, type Dialect } from '../../sql/database.js'
import { inheritTables } from '../../sql/inherit.js'
import type { Runner as RunnerOf } from '../../sql/runner.js'
import { checkTables, createTables, remedyForTables, type Table, typesOf } from '../../sql/tables.js'
import { DEFAULT_START_MS } from '../../support/time-limit.js'

export const SESSIONS = 'fastify_security_sessions'
export const VALUES = 'fastify_security_values'
export const LOCKS = 'fastify_security_locks'

/** The account of anonymous and evicted sessions. PostgreSQL would not read nulls from an index in order. */
export const NOBODY = ''

export interface SessionRow {
  id: string
  version: number
  account: string
  login: string | null
  evicted: number
  notes: string | null
  data: string | null
  last_seen_at: number
  expires_at: number
  revision: number
}

/** Every update raises `revision`, since MySQL may count only the rows that changed. */
export interface Tables {
  [SESSIONS]: SessionRow
  [VALUES]: { id: string, kind: string, value: string, expires_at: number, revision: number }
  [LOCKS]: { id: string, revision: number }
}

export type Connection = Database<Tables>
export type Runner = RunnerOf<Tables>

export function sessionTables (dialect: Dialect): Table[] {
  const { word, text } = typesOf(dialect)
  const [id, time, small, revision] = [
    `${word} primary key`,
    'double precision not null',
    'smallint not null',
    'bigint not null'
  ]
  return [
    {
      name: SESSIONS,
      columns: {
        id,
        version: small,
        account: word,
        evicted: small,
        last_seen_at: time,
        expires_at: time,
        revision,
        login: text,
        notes: text,
        data: text
      },
      indexes: { account: 'account, last_seen_at', expiry: 'expires_at' }
    },
    {
      name: VALUES,
      columns: { id, kind: word, expires_at: time, revision, value: `${text} not null` },
      indexes: { kind: 'kind, expires_at', expiry: 'expires_at' }
    },
    // Last, so that whoever finds it also finds every index.
    { name: LOCKS, columns: { id, revision }, indexes: {} }
  ]
}

/**
 * Gives the database that has the tables.
 * Those that exist are left alone, so the application needs the right to create them only once.
 */
export function prepareTables (database: Database<Tables>, mayCreate: boolean): Promise<Database<Tables>> {
  const tables = sessionTables(database.dialect)
  const columnsOf = Object.fromEntries(tables.map(({ name, columns }) => [name, Object.keys(columns)]))
  const check = (used: Database<Tables>): Promise<void> => despiteRivals(() => checkTables(used, tables))
  const create = (): Promise<void> => createTables(database, tables)

  async function prepare (): Promise<Database<Tables>> {
    const used = await inheritTables(database,
      { feature: 'sqlStore()', tables: columnsOf, create: mayCreate ? create : undefined })
    await (mayCreate ? check(used).catch(() => create().then(() => check(used))) : check(used))
    return used
  }

  return atStartUp(
    'Preparing the tables of sqlStore()',
    remedyForTables(database, mayCreate, ['sessions']),
    prepare,
    { limitMs: DEFAULT_START_MS }
  )
}
