import type { RawBuilder } from 'kysely'
import { codeOf } from './contention.js'
import type { Database } from './database.js'

type Statement = RawBuilder<unknown>

/** Each value is a parameter, or a piece of SQL. */
export function insertion<Tables> ({ sql, table }: Database<Tables>, name: string, row: object): Statement {
  return sql`insert into ${table(name)} (${sql.raw(Object.keys(row).join(', '))})
    values (${sql.join(Object.values(row))})`
}

/** Runs a write. MySQL may count only the rows that changed. */
export async function changesRows<Tables> ({ db }: Database<Tables>, write: Statement): Promise<boolean> {
  const { numAffectedRows = 0n } = await write.execute(db)
  return numAffectedRows > 0
}

/** Runs an insert. False if its key is taken. */
export async function insertIfAbsent<Tables> (database: Database<Tables>, insert: Statement): Promise<boolean> {
  const { dialect, sql } = database
  try {
    // MySQL's `insert ignore` would hide other errors too.
    return await changesRows(database, dialect === 'mysql' ? insert : sql`${insert} on conflict do nothing`)
  } catch (error) {
    if (codeOf(error) === 'ER_DUP_ENTRY') return false
    throw error
  }
}

/** The condition that a column has this very text, whatever its collation overlooks. An index still serves. */
export function isExactly<Tables> ({ dialect, sql }: Database<Tables>, name: string, text: string): Statement {
  const column = sql.id(name)
  const sameBytes = {
    postgres: () => sql`cast(${column} as text) collate "C" = ${text}`,
    mysql: () =>
      sql`cast(convert(${column} using utf8mb4) as binary) = cast(convert(${text} using utf8mb4) as binary)`,
    sqlite: () => sql`${column} collate binary = ${text}`
  }[dialect]()
  return sql`${column} = ${text} and ${sameBytes}`
}
