import { insertIfAbsent, insertion } from '../../sql/rows.js'
import type { Expiring, Swap, SwapOutcome } from '../combined.js'
import type { ValueStore } from '../store.js'
import { type Connection, type Runner, type Tables, VALUES } from './schema.js'
import { rowReader, type Statement, upsert, upserting, withWrites } from './statements.js'

type Row = Omit<Tables[typeof VALUES], 'revision'>

export const valueRowOf = (id: string, { value, expiresAt }: Expiring): Row => ({
  id,
  kind: id.slice(0, id.indexOf(':')),
  value,
  expires_at: expiresAt
})

async function insert (connection: Connection, row: Row): Promise<boolean> {
  const { db } = connection
  await db.deleteFrom(VALUES).where('id', '=', row.id).where('expires_at', '<=', Date.now()).execute()
  return await insertIfAbsent(connection, insertion(connection, VALUES, { ...row, revision: 0 }))
}

async function replace (
  { db, dialect, sql }: Connection,
  expected: string,
  { id, value, expires_at }: Row
): Promise<boolean> {
  const now = Date.now()
  // Even MySQL's binary collations overlook trailing spaces.
  const isSame =
    dialect === 'mysql'
      ? sql`cast(value as binary) = cast(convert(${expected} using utf8mb4) as binary)`
      : sql`value = ${expected}`
  const holds = sql<boolean>`id = ${id} and expires_at > ${now} and ${isSame}`
  if (expires_at <= now) return (await db.deleteFrom(VALUES).where(holds).executeTakeFirstOrThrow()).numDeletedRows > 0
  return (
    (
      await db
        .updateTable(VALUES)
        .set({ value, expires_at, revision: sql<number>`revision + 1` })
        .where(holds)
        .executeTakeFirstOrThrow()
    ).numUpdatedRows > 0
  )
}

/** For PostgreSQL: a swap as one statement, which returns the id if it wrote. */
function swapping (connection: Connection, { key, expected }: Swap, next: Expiring, now: number): Statement {
  const { sql, table } = connection
  if (expected === undefined) {
    return sql`${upserting(connection, VALUES, valueRowOf(key, next))}
      where ${sql.id(VALUES)}.expires_at <= ${now} returning id`
  }
  const write = next.expiresAt <= now
    ? sql`delete from ${table(VALUES)}`
    : sql`update ${table(VALUES)} set value = ${next.value}, expires_at = ${next.expiresAt}, revision = revision + 1`
  return sql`${write} where id = ${key} and expires_at > ${now} and value = ${expected} returning id`
}

/**
 * For PostgreSQL. With no transaction around it, the statement may take effect after its time-out, which the throttle
 * can bear: a place that is taken late lapses by itself, and a failure that is counted late did happen.
 */
export const swapValues = (run: Runner, swaps: readonly Swap[]): Promise<SwapOutcome[]> =>
  run.statement(async (connection) => {
    const { db, sql, table } = connection
    const now = Date.now()
    // Rows are locked in the order of their keys, so that two such statements cannot deadlock.
    const writes = swaps
      .toSorted((a, b) => a.key < b.key ? -1 : 1)
      .flatMap((swap) => swap.next ? [swapping(connection, swap, swap.next, now)] : [])
    const written = writes.map((_write, at) => `select id, null::text as value from w${at} union all`)
    const { rows } = await sql<{ id: string, value: string | null }>`${withWrites(connection, writes)}
      ${sql.raw(written.join(' '))} select id, value from ${table(VALUES)}
      where id in (${sql.join(swaps.map(({ key }) => key))}) and expires_at > ${now}`.execute(db)
    return swaps.map(({ key }) => {
      const values = rows.filter(({ id }) => id === key).map(({ value }) => value)
      return values.includes(null) ? true : values[0] ?? undefined
    })
  })

/** Even one statement gets a transaction: a remember-me token that changed after its time-out would look stolen. */
export const sqlValues = (run: Runner, isBatched: boolean): ValueStore => ({
  readValue: rowReader(run, isBatched, VALUES, ['id', 'value'], ({ value }) => value),

  writeValue: (key, value, expiresAt) =>
    run.transaction((connection) => upsert(connection, VALUES, valueRowOf(key, { value, expiresAt }))),

  swapValue (key, expected, value, expiresAt) {
    const row = valueRowOf(key, { value, expiresAt })
    return run.transaction((connection) =>
      expected === undefined ? insert(connection, row) : replace(connection, expected, row)
    )
  },

  deleteValue: (key) =>
    run.transaction(
      async ({ db }) =>
        (
          await db
            .deleteFrom(VALUES)
            .where('id', '=', key)
            .where('expires_at', '>', Date.now())
            .executeTakeFirstOrThrow()
        ).numDeletedRows > 0
    )
})
