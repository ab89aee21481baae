import type { CompiledQuery, RawBuilder } from 'kysely'
import { batched } from '../../support/batches.js'
import type { Connection, Runner, SESSIONS, Tables, VALUES } from './schema.js'

export const BATCH_SIZE = 512
/** Fewer, since whole rows come back, and all their requests wait for the last. */
const MAX_READS = 64

export type Statement = RawBuilder<unknown>

type Expiring = typeof SESSIONS | typeof VALUES
type Row<Name extends Expiring, Column extends keyof Tables[Name]> = Pick<Tables[Name], Column> & { id: string }

/**
 * Gives a function that reads a live row. The reads of one turn of the event loop may share a statement.
 * A row that cannot be decoded fails no other.
 */
export function rowReader<Name extends Expiring, Column extends keyof Tables[Name] & string, T> (
  run: Runner,
  isBatched: boolean,
  name: Name,
  columns: readonly ['id', ...Column[]],
  decode: (row: Row<Name, Column>) => T
): (id: string) => Promise<T | undefined> {
  // Building a statement is costly, so it is kept: by schema, which start-up may change, and by the list's length.
  const compiled = new WeakMap<Connection['table'], CompiledQuery[]>()

  function selecting ({ db, sql, table }: Connection, ids: readonly string[]): CompiledQuery<Row<Name, Column>> {
    const byLength = compiled.get(table) ?? []
    compiled.set(table, byLength)
    byLength[ids.length] ??= sql`select ${sql.raw(columns.join(', '))}
      from ${table(name)} where id in (${sql.join(ids.map(() => ''))}) and expires_at > ${0}`.compile(db)
    return { ...byLength[ids.length] as CompiledQuery, parameters: [...ids, Date.now()] }
  }

  function send (ids: readonly string[]): (id: string) => Promise<T | undefined> {
    const found = run.statement(async (connection) => {
      const { rows } = await connection.db.executeQuery(selecting(connection, padded(ids)))
      // Taken out, since pg's result outlives the statement, and would carry them into V8's old generation.
      return new Map(rows.splice(0).map((row) => [row.id, row]))
    })
    return (id) => found.then((rows) => {
      const row = rows.get(id)
      return row && decode(row)
    })
  }

  return isBatched ? batched(MAX_READS, send) : (id) => send([id])(id)
}

/** A statement that inserts a row, or overwrites the one with its id. Either way the row is locked. */
export function upserting<Name extends keyof Tables> (
  connection: Connection, table: Name, row: Omit<Tables[Name], 'revision'>
): Statement {
  const { dialect, sql } = connection
  const columns = Object.keys(row)
  const changes = columns
    .filter((column) => column !== 'id')
    .map((column) => `${column} = ${dialect === 'mysql' ? `values(${column})` : `excluded.${column}`}`)
  const clause = dialect === 'mysql' ? 'on duplicate key update' : 'on conflict (id) do update set'
  return sql`insert into ${connection.table(table)} (${sql.raw(columns.join(', '))}, revision)
    values (${sql.join(Object.values(row))}, 0)
    ${sql.raw(`${clause} ${[...changes, `revision = ${table}.revision + 1`].join(', ')}`)}`
}

export async function upsert<Name extends keyof Tables> (
  connection: Connection, table: Name, row: Omit<Tables[Name], 'revision'>
): Promise<void> {
  await upserting(connection, table, row).execute(connection.db)
}

/** PostgreSQL's way to put writes before a statement, which can read what they return as `w0`, `w1` and so on. */
export const withWrites = ({ sql }: Connection, writes: readonly Statement[]): Statement =>
  sql`with ${sql.join(writes.map((write, at) => sql`${sql.raw(`w${at}`)} as (${write})`))}`

/** For writes to different rows, within a transaction. On PostgreSQL they are one statement. */
export async function writeAll (connection: Connection, writes: readonly Statement[]): Promise<void> {
  const { db, dialect, sql } = connection
  const isJoined = dialect === 'postgres' && writes.length > 1
  for (const each of isJoined ? [sql`${withWrites(connection, writes)} select 1`] : writes) await each.execute(db)
}

/** A list for `in (…)`, padded to a power of two: MySQL keeps a prepared statement for every length. */
const padded = (ids: readonly string[]): string[] =>
  [...ids, ...Array<string>(2 ** Math.ceil(Math.log2(ids.length)) - ids.length).fill('')]

export const batchesOf = (ids: readonly string[]): string[][] =>
  Array.from({ length: Math.ceil(ids.length / BATCH_SIZE) }, (_, index) =>
    padded(ids.slice(index * BATCH_SIZE, (index + 1) * BATCH_SIZE)))
