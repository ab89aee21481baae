// Start-up runs the very statements that `fastify-security schema` prints, so they are plain text.
import { type Database, despiteRivals, type Dialect } from './database.js'

export interface Table {
  readonly name: string
  readonly columns: Readonly<Record<string, string>>
  /** The columns of a primary key that has several. */
  readonly key?: string
  /** The columns of each, by the end of its name. */
  readonly indexes: Readonly<Record<string, string>>
}

/** Where tables go. */
export type Place = Pick<Database<unknown>, 'dialect' | 'schema'>

/** A `word` is short and ASCII, and is compared and sorted by its bytes. */
export const typesOf = (dialect: Dialect): { word: string, text: string } => ({
  word: `${{ postgres: 'text collate "C"', mysql: 'varchar(128)', sqlite: 'text' }[dialect]} not null`,
  text: dialect === 'mysql' ? 'longtext' : 'text'
})

/** A name in quotes, after the schema if there is one. */
export function nameIn ({ dialect, schema }: Place, name: string): string {
  const quote = dialect === 'mysql' ? '`' : '"'
  const parts = schema === undefined ? [name] : [schema, name]
  return parts.map((part) => quote + part.replaceAll(quote, quote + quote) + quote).join('.')
}

/** Each is safe to repeat. */
export function statementsFor (place: Place, { name, columns, key, indexes }: Table): string[] {
  const { dialect } = place
  const parts = Object.entries(columns).map(([column, type]) => `${column} ${type}`)
  if (key !== undefined) parts.push(`primary key (${key})`)
  const create = (more: string[]): string =>
    `create table if not exists ${nameIn(place, name)} (\n  ${[...parts, ...more].join(',\n  ')}\n)`
  const keys = Object.entries(indexes).map(([suffix, on]) => [`${name}_${suffix}`, on] as const)
  if (dialect === 'mysql') {
    const inline = keys.map(([index, on]) => `index ${index} (${on})`)
    return [`${create(inline)} engine InnoDB character set utf8mb4 collate utf8mb4_bin`]
  }
  // SQLite wants the schema before the index, and PostgreSQL before the table.
  const [ofIndex, ofTable] = dialect === 'sqlite' ? [place, { dialect }] : [{ dialect }, place]
  return [
    create([]),
    ...keys.map(([index, on]) =>
      `create index if not exists ${nameIn(ofIndex, index)} on ${nameIn(ofTable, name)} (${on})`)
  ]
}

export async function createTables<Tables> (database: Database<Tables>, tables: readonly Table[]): Promise<void> {
  for (const statement of tables.flatMap((table) => statementsFor(database, table))) {
    await despiteRivals(() => database.sql.raw(statement).execute(database.db))
  }
}

/** Rejects, in the database's own words, if a table or a column is missing. */
export async function checkTables<Tables> (
  { db, sql, table }: Database<Tables>, tables: readonly Table[]
): Promise<void> {
  for (const { name, columns } of tables) {
    await sql`select ${sql.raw(Object.keys(columns).join(', '))} from ${table(name)} where 1 = 0`.execute(db)
  }
}

/** `parts` are those of `fastify-security schema`. */
export function remedyForTables ({ dialect, schema }: Place, mayCreate: boolean, parts: readonly string[]): string {
  const options = `--dialect ${dialect}${schema === undefined ? '' : ` --schema ${schema}`}`
  return 'check that the database is reachable, and ' +
    `${mayCreate ? 'that its user may create tables' : 'leave out createTables: false'}, ` +
    `or run the statements that "npx fastify-security schema ${parts.join(' ')} ${options}" prints.`
}
