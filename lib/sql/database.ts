import type { Kysely, SqliteDatabase, sql } from 'kysely'
import type { DataSource } from '../../types/users.js'
import { ConfigurationError } from '../errors/configuration.js'
import { redact } from '../errors/redact.js'
import { optionalPeer } from '../support/optional-peer.js'
import { kindOf } from './data-source.js'
import { type Mysql2Pool, mysqlPool, type PgPool, postgresPool } from './drivers.js'

export interface Database<Tables> {
  readonly db: Kysely<Tables>
  readonly sql: typeof sql
  readonly dialect: 'postgres' | 'mysql' | 'sqlite'
}

/** One for each source, since it is what keeps two transactions off SQLite's one connection. */
const opened = new WeakMap<DataSource, Promise<unknown>>()

export function openDatabase<Tables> (source: DataSource, feature: string): Promise<Database<Tables>> {
  if (!opened.has(source)) opened.set(source, open(source, feature))
  return opened.get(source) as Promise<Database<Tables>>
}

async function open (source: DataSource, feature: string): Promise<Database<unknown>> {
  const { Kysely, MysqlDialect, PostgresDialect, SqliteDialect, sql } = await optionalPeer('kysely', feature, () => import('kysely'))
  const db = {
    // A plugin might rename our columns.
    kysely: () => (source as Kysely<unknown>).withoutPlugins(),
    postgres: () => new Kysely({ dialect: new PostgresDialect({ pool: postgresPool(source as PgPool) }) }),
    mysql: () => new Kysely({ dialect: new MysqlDialect({ pool: mysqlPool(source as Mysql2Pool) }) }),
    sqlite: () => new Kysely({ dialect: new SqliteDialect({ database: source as SqliteDatabase }) })
  }[kindOf(source, feature)]()
  const accent = sql`${sql.id('a')}${0}`.compile(db).sql
  return { db, sql, dialect: accent.includes('$') ? 'postgres' : accent.includes('`') ? 'mysql' : 'sqlite' }
}

const ATTEMPTS = 3

/** For a step that is safe to repeat. Two processes that create one table at once may see one of them fail. */
export async function despiteRivals (step: () => Promise<unknown>): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      await step()
      return
    } catch (error) {
      if (attempt === ATTEMPTS) throw error
    }
  }
}

/** The database's own words name the missing table or column. */
export async function atStartUp<T> (what: string, remedy: string, step: () => Promise<T>, secrets: readonly unknown[] = []): Promise<T> {
  try {
    return await step()
  } catch (error) {
    if (error instanceof ConfigurationError) throw error
    const cause = redact(error, secrets)
    throw new ConfigurationError('FST_SEC_SQL_FAILED', `${what} failed: ${cause.message || String((cause as { code?: unknown }).code)}.`, remedy, { cause })
  }
}
