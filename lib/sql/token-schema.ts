import { type Database, despiteRivals } from './database.js'
import { INSTANT_TYPES } from './time-column.js'

/** Spring's table of remember-me tokens, with a time that means the same in every zone. */
export function createTokenTable<Tables> ({ db, dialect, sql }: Database<Tables>): Promise<void> {
  const text = sql.raw(`varchar(64)${dialect === 'mysql' ? ' character set utf8mb4' : ''}`)
  return despiteRivals(() => db.schema.createTable('persistent_logins').ifNotExists()
    .addColumn('username', text, (column) => column.notNull())
    .addColumn('series', text, (column) => column.notNull().primaryKey())
    .addColumn('token', text, (column) => column.notNull())
    .addColumn('last_used', sql.raw(INSTANT_TYPES[dialect]), (column) => column.notNull())
    .execute())
}
