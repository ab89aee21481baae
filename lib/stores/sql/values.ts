import { codeOf } from '../../sql/contention.js'
import type { ValueStore } from '../store.js'
import type { Connection, Runner } from './runner.js'
import { type Tables, VALUES } from './schema.js'
import { rowReader, upsert } from './statements.js'

type Row = Omit<Tables[typeof VALUES], 'revision'>

const rowOf = (id: string, value: string, expiresAt: number): Row => ({
  id,
  kind: id.slice(0, id.indexOf(':')),
  value,
  expires_at: expiresAt
})

async function insertIfAbsent ({ db, dialect }: Connection, row: Row): Promise<boolean> {
  await db.deleteFrom(VALUES).where('id', '=', row.id).where('expires_at', '<=', Date.now()).execute()
  const insert = db.insertInto(VALUES).values({ ...row, revision: 0 })
  try {
    // MySQL's `insert ignore` would hide other errors too.
    const { numInsertedOrUpdatedRows = 0n } = await (
      dialect === 'mysql' ? insert : insert.onConflict((conflict) => conflict.doNothing())
    ).executeTakeFirstOrThrow()
    return numInsertedOrUpdatedRows > 0
  } catch (error) {
    if (codeOf(error) === 'ER_DUP_ENTRY') return false
    throw error
  }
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

function valueReader (run: Runner): ValueStore['readValue'] {
  const read = rowReader(run, VALUES, ['id', 'value'])
  return async (key) => (await read(key)).get(key)?.value
}

/** Even one statement gets a transaction: a remember-me token that changed after its time-out would look stolen. */
export const sqlValues = (run: Runner): ValueStore => ({
  readValue: valueReader(run),

  writeValue: (key, value, expiresAt) =>
    run.transaction((connection) => upsert(connection, VALUES, rowOf(key, value, expiresAt))),

  swapValue (key, expected, value, expiresAt) {
    const row = rowOf(key, value, expiresAt)
    return run.transaction((connection) =>
      expected === undefined ? insertIfAbsent(connection, row) : replace(connection, expected, row)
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
