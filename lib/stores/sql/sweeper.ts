import { setImmediate as pause } from 'node:timers/promises'
import { STRANGERS_KINDS } from '../store.js'
import { type Connection, NOBODY, type Runner, SESSIONS, VALUES } from './schema.js'
import { BATCH_SIZE, batchesOf } from './statements.js'

const INTERVAL_MS = 30_000
/** For anonymous sessions, and for each kind of value that a stranger can make grow. */
const MAX_STRANGERS_ROWS = 100_000

/** Rows that age by one column. Those with an `owner` are limited by count, the others by time. */
interface Group {
  readonly table: string
  readonly age: string
  readonly owner?: readonly [column: string, value: string]
}

const GROUPS: readonly Group[] = [
  { table: SESSIONS, age: 'expires_at' },
  { table: VALUES, age: 'expires_at' },
  { table: SESSIONS, age: 'last_seen_at', owner: ['account', NOBODY] },
  ...STRANGERS_KINDS.map((kind): Group => ({ table: VALUES, age: 'expires_at', owner: ['kind', kind] }))
]

/** The age of the newest row that must go. */
async function cutOff (connection: Connection, { table, age, owner }: Group): Promise<number | undefined> {
  const { db, sql } = connection
  if (!owner) return Date.now()
  const { rows: [row] } = await sql<{ age: number }>`select ${sql.ref(age)} as age from ${connection.table(table)}
    where ${sql.ref(owner[0])} = ${owner[1]}
    order by ${sql.ref(age)} desc limit 1 offset ${sql.lit(MAX_STRANGERS_ROWS)}`.execute(db)
  return row && Number(row.age)
}

/** Gives whether there may be more. */
async function deleteBatch (connection: Connection, { table, age, owner }: Group, until: number): Promise<boolean> {
  const { db, sql } = connection
  const isDue = sql`${sql.ref(age)} <= ${until} ${owner ? sql`and ${sql.ref(owner[0])} = ${owner[1]}` : sql``}`
  const { rows } = await sql<{ id: string }>`select id from ${connection.table(table)}
    where ${isDue} order by ${sql.ref(age)} limit ${sql.lit(BATCH_SIZE)}`.execute(db)
  // The condition is repeated for rows that were prolonged meanwhile.
  // Inside `case`, it cannot tempt a planner away from the primary key.
  for (const batch of batchesOf(rows.map(({ id }) => id))) {
    await sql`delete from ${connection.table(table)}
      where id in (${sql.join(batch)}) and case when ${isDue} then 1 else 0 end = 1`.execute(db)
  }
  return rows.length === BATCH_SIZE
}

/** Sweeps now and at intervals, until the function that it gives is called. */
export function startSweeping (run: Runner): () => void {
  let isStopped = false
  let timer = setTimeout(sweepAll, 0).unref()

  async function sweep (group: Group): Promise<void> {
    const until = await run.statement((connection) => cutOff(connection, group))
    // SQLite works on this thread, so requests need the pause.
    while (
      until !== undefined &&
      !isStopped &&
      (await run.statement((connection) => deleteBatch(connection, group, until)))
    ) {
      await pause()
    }
  }

  async function sweepAll (): Promise<void> {
    // Requests report a broken database, and the next sweep makes up for this one.
    for (const group of GROUPS) if (!isStopped) await sweep(group).catch(() => {})
    if (!isStopped) timer = setTimeout(sweepAll, INTERVAL_MS).unref()
  }

  return () => {
    isStopped = true
    clearTimeout(timer)
  }
}
