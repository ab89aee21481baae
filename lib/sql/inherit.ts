// Version 0.1 overlooked a Kysely instance's schema, and kept its rows in the connection's default one.
import { type Database, despiteRivals } from './database.js'

/** The table or its schema is missing, or is not for this database user. */
const OUT_OF_REACH = /^(?:42P01|3F000|42501|ER_NO_SUCH_TABLE|ER_BAD_DB_ERROR|ER_(?:TABLE|DB)ACCESS_DENIED_ERROR)$/

/** Any other fault is thrown: taken for a missing table, it would part this process from the others. */
export async function succeeds (step: Promise<unknown>): Promise<boolean> {
  try {
    await step
    return true
  } catch (error) {
    const { code, message } = error as { code?: unknown, message?: unknown }
    if (OUT_OF_REACH.test(String(code)) || /no such table|unknown database/.test(String(message))) return false
    throw error
  }
}

export const hasTable = <Tables>({ db, sql, table }: Database<Tables>, name: string): Promise<boolean> =>
  succeeds(sql`select 1 from ${table(name)} where 1 = 0`.execute(db))

export function warnOfUnusedSchema<Tables> (feature: string, { schema }: Database<Tables>): void {
  const message = `${feature} uses the tables of the default schema, since "${schema}" has none. ` +
    'Fix: create them there, or pass kysely.withoutPlugins().'
  process.emitWarning(message, { type: 'SecurityWarning', code: 'FST_SEC_SCHEMA_UNUSED' })
}

export interface Inheritance {
  readonly feature: string
  /** The columns of each table. */
  readonly tables: Readonly<Record<string, readonly string[]>>
  /** Missing if tables may not be created. */
  readonly create: (() => Promise<void>) | undefined
}

async function copy<Tables> (database: Database<Tables>, name: string, columns: readonly string[]): Promise<void> {
  const { db, dialect, sql, table } = database
  const list = sql.raw(columns.join(', '))
  const first = sql`${table(name)}.${sql.raw(columns[0] as string)}`
  // Another process may be copying too.
  const skip = dialect === 'mysql' ? sql`on duplicate key update ${first} = ${first}` : sql`on conflict do nothing`
  await sql`insert into ${table(name)} (${list}) select ${list} from ${sql.id(name)} as former where true ${skip}`
    .execute(db)
}

/**
 * Gives the database that has the rows. Tables that only the default schema has are copied to the instance's own,
 * and not moved, since others may share them. If that is not allowed, they stay in use.
 */
export async function inheritTables<Tables> (
  database: Database<Tables>, { feature, tables, create }: Inheritance
): Promise<Database<Tables>> {
  const { withoutSchema } = database
  if (!withoutSchema) return database
  for (const name of Object.keys(tables)) {
    if (await hasTable(database, name) || !await hasTable(withoutSchema, name)) return database
  }
  if (create && await succeeds(create())) {
    for (const [name, columns] of Object.entries(tables)) await despiteRivals(() => copy(database, name, columns))
    return database
  }
  warnOfUnusedSchema(feature, database)
  return withoutSchema
}
