import { batched } from '../../support/batches.js'
import type { Connection, Runner } from './runner.js'
import type { SESSIONS, Tables, VALUES } from './schema.js'

export const BATCH_SIZE = 512
/** Fewer, since whole rows come back, and all their requests wait for the last. */
const MAX_READS = 64

type Expiring = typeof SESSIONS | typeof VALUES
type Row<Name extends Expiring, Column extends keyof Tables[Name]> = Pick<Tables[Name], Column> & { id: string }

/** Gives a function that reads a live row. The reads of one turn of the event loop share a statement. */
export function rowReader<Name extends Expiring, Column extends keyof Tables[Name] & string> (
  run: Runner, name: Name, columns: readonly ['id', ...Column[]]
): (id: string) => Promise<ReadonlyMap<string, Row<Name, Column>>> {
  return batched(MAX_READS, (ids) => run.statement(async ({ db, sql, table }) => {
    const { rows } = await sql<Row<Name, Column>>`select ${sql.raw(columns.join(', '))}
      from ${table(name)} where id in (${sql.join(padded(ids))}) and expires_at > ${Date.now()}`.execute(db)
    return new Map(rows.map((row) => [row.id, row]))
  }))
}

/** Inserts a row, or overwrites the one with its id. Either way the row is locked. */
export async function upsert<Name extends keyof Tables> (
  connection: Connection, table: Name, row: Omit<Tables[Name], 'revision'>
): Promise<void> {
  const { db, dialect, sql } = connection
  const columns = Object.keys(row)
  const changes = columns
    .filter((column) => column !== 'id')
    .map((column) => `${column} = ${dialect === 'mysql' ? `values(${column})` : `excluded.${column}`}`)
  const clause = dialect === 'mysql' ? 'on duplicate key update' : 'on conflict (id) do update set'
  await sql`insert into ${connection.table(table)} (${sql.raw(columns.join(', '))}, revision)
    values (${sql.join(Object.values(row))}, 0)
    ${sql.raw(`${clause} ${[...changes, `revision = ${table}.revision + 1`].join(', ')}`)}`.execute(db)
}

/** A list for `in (…)`, padded to a power of two: MySQL keeps a prepared statement for every length. */
const padded = (ids: readonly string[]): string[] =>
  Array.from({ length: 2 ** Math.ceil(Math.log2(ids.length)) }, (_, at) => ids[at] ?? '')

export const batchesOf = (ids: readonly string[]): string[][] =>
  Array.from({ length: Math.ceil(ids.length / BATCH_SIZE) }, (_, index) =>
    padded(ids.slice(index * BATCH_SIZE, (index + 1) * BATCH_SIZE)))
