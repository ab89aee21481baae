// docs/sql-store.md describes the tables.
import { atStartUp, type Database, despiteRivals } from '../../sql/database.js'
import { within } from '../../support/deadline.js'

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

/** Less than the ten seconds after which Fastify gives up on a plugin without saying why. */
const START_TIMEOUT_MS = 8000

interface Table {
  readonly name: keyof Tables
  readonly columns: Record<string, string>
  readonly indexes: Record<string, string>
}

function tablesFor (dialect: Database<Tables>['dialect']): Table[] {
  const word = `${{ postgres: 'text collate "C"', mysql: 'varchar(128)', sqlite: 'text' }[dialect]} not null`
  const text = dialect === 'mysql' ? 'longtext' : 'text'
  const [id, time, small, revision] = [`${word} primary key`, 'double precision not null', 'smallint not null', 'bigint not null']
  return [
    {
      name: SESSIONS,
      columns: { id, version: small, account: word, evicted: small, last_seen_at: time, expires_at: time, revision, login: text, notes: text, data: text },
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

function statementsFor (dialect: Database<Tables>['dialect'], { name, columns, indexes }: Table): string[] {
  const parts = Object.entries(columns).map(([column, type]) => `${column} ${type}`)
  const create = (more: string[]): string => `create table if not exists ${name} (${[...parts, ...more].join(', ')})`
  const keys = Object.entries(indexes)
  return dialect === 'mysql'
    ? [`${create(keys.map(([suffix, on]) => `index ${name}_${suffix} (${on})`))} engine InnoDB character set utf8mb4 collate utf8mb4_bin`]
    : [create([]), ...keys.map(([suffix, on]) => `create index if not exists ${name}_${suffix} on ${name} (${on})`)]
}

/** Tables that exist are left alone, so the application needs the right to create them only once. */
export function prepareTables ({ db, dialect, sql }: Database<Tables>, mayCreate: boolean): Promise<void> {
  const tables = tablesFor(dialect)
  const run = (statement: string): Promise<void> => despiteRivals(() => sql.raw(statement).execute(db))

  async function check (): Promise<void> {
    for (const { name, columns } of tables) await run(`select ${Object.keys(columns).join(', ')} from ${name} where 1 = 0`)
  }

  async function create (): Promise<void> {
    for (const statement of tables.flatMap((table) => statementsFor(dialect, table))) await run(statement)
    await check()
  }

  return atStartUp(
    'Preparing the tables of sqlStore()',
    `check that the database is reachable, and ${mayCreate ? 'that its user may create tables' : 'leave out createTables: false'}, or create the fastify_security_* tables yourself.`,
    () => within(START_TIMEOUT_MS, mayCreate ? check().catch(create) : check())
  )
}
