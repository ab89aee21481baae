// Drivers turn dates into text and back each by a zone of its own, and not always by the same one both ways.
// So times go to the database and back as numbers and text that no driver converts.
import type { RawBuilder } from 'kysely'
import type { Database, Dialect } from './database.js'
import { textOf } from './text.js'

/** MySQL's types do not tell whether a column's writers agree on a zone. This comment on it says that they do. */
const HOLDS_INSTANTS = 'UTC'

type Connection = Parameters<RawBuilder<unknown>['execute']>[0]

/** `read` and `write` may ask the database. One who holds a connection passes it, as the pool may have no other. */
export interface TimeColumn {
  /** What to select for `read`. */
  readonly selection: RawBuilder<unknown>
  /** Goes before a statement that reads or writes the column. */
  readonly preamble?: RawBuilder<unknown>
  read (selected: unknown, held?: Connection): Promise<Date>
  /** In an object, since Kysely 0.27 throws if a promise resolves to a piece of SQL. */
  write (date: Date, held?: Connection): Promise<{ value: RawBuilder<unknown> }>
}

/** For a new column, whose times mean the same in every zone. */
export const INSTANT_TYPES: Readonly<Record<Dialect, string>> =
  { postgres: 'timestamptz', mysql: `timestamp(3) comment '${HOLDS_INSTANTS}'`, sqlite: 'timestamp' }

const DAY_MS = 86_400_000

const clockText = (milliseconds: number): string => new Date(milliseconds).toISOString().replace('T', ' ').slice(0, -1)
const numberOf = (selected: unknown): number => Number(textOf(selected))

/** A type parser may give a date, milliseconds or a text. A text without a zone names no instant. */
function instantOf (parsed: unknown): number | undefined {
  if (parsed instanceof Date || typeof parsed === 'number') return Number(parsed)
  return typeof parsed === 'string' && /:\d\d(?:\.\d+)?(?:Z|[+-][\d:]+)$/.test(parsed) ? Date.parse(parsed) : undefined
}

/** Milliseconds since the epoch. A time without a zone is taken for UTC. */
function millisecondsOf<Tables> ({ dialect, sql }: Database<Tables>, time: RawBuilder<unknown>): RawBuilder<unknown> {
  return dialect === 'postgres'
    ? sql`cast(cast(extract(epoch from ${time}) * 1000 as bigint) as text)`
    : sql`cast(timestampdiff(microsecond, '1970-01-01', ${time}) div 1000 as char)`
}

/** SQLite has no type for times. Its JDBC driver writes milliseconds, and its own functions a text in UTC. */
function untyped<Tables> ({ dialect, sql }: Database<Tables>, column: RawBuilder<unknown>): TimeColumn {
  return {
    selection: column,
    async read (selected) {
      if (selected instanceof Date) return selected
      const text = textOf(selected)
      if (/^\d+$/.test(text)) return new Date(Number(text))
      return new Date(dialect === 'sqlite' && /^[\d-]+[ T][\d:.]+$/.test(text) ? `${text}Z` : text)
    },
    write: async (date) => ({ value: sql`${dialect === 'sqlite' ? date.getTime() : date}` })
  }
}

function instants<Tables> (database: Database<Tables>, column: RawBuilder<unknown>): TimeColumn {
  const { dialect, sql } = database
  const read = async (selected: unknown): Promise<Date> => new Date(numberOf(selected))
  if (dialect === 'postgres') {
    const selection = millisecondsOf(database, column)
    return { selection, read, write: async (date) => ({ value: sql`${date.toISOString()}` }) }
  }
  return {
    selection: sql`cast(round(unix_timestamp(${column}) * 1000) as char)`,
    // In the connection's own zone, an hour may come twice. Only MariaDB runs this comment.
    preamble: sql`/*M! set statement time_zone = '+00:00' for */`,
    read,
    write: async (date) =>
      ({ value: sql`from_unixtime(cast(${(date.getTime() / 1000).toFixed(3)} as decimal(16, 3)))` })
  }
}

/**
 * A column that holds what a clock showed, and does not say where. Its rows, which Spring may share, are in the zone
 * in which the driver reads dates; or, if it gives none, in which it writes them.
 */
function clockTimes<Tables> (database: Database<Tables>, column: RawBuilder<unknown>): TimeColumn {
  const { db, dialect, sql } = database

  /** Sends an instant through the driver. Gives what the clock showed, and the instant that the driver takes it for. */
  async function echo (instant: number, on: Connection): Promise<{ clock: number, meant: number }> {
    const time = sql`cast(${new Date(instant)} as ${sql.raw(dialect === 'postgres' ? 'timestamp' : 'datetime(3)')})`
    const { rows: [row] } = await sql<{ clock: unknown, echo: unknown }>`
      select ${millisecondsOf(database, time)} as clock, ${time} as echo`.execute(on)
    return { clock: numberOf(row?.clock), meant: instantOf(row?.echo) ?? instant }
  }

  async function offsetAt (instant: number, on: Connection): Promise<number> {
    const first = await echo(instant, on)
    // The clocks may have changed between the two instants.
    const { clock, meant } = first.meant === instant ? first : await echo(instant + instant - first.meant, on)
    // A driver may drop the milliseconds.
    return Math.round((clock - meant) / 60_000) * 60_000
  }

  return {
    selection: millisecondsOf(database, column),
    async read (selected, held = db) {
      const clock = numberOf(selected)
      if (Number.isNaN(clock)) return new Date(clock)
      // By the offset of the day before, a time that the clocks showed twice is the earlier one, as for the drivers.
      return new Date(clock - await offsetAt(clock - await offsetAt(clock - DAY_MS, held), held))
    },
    write: async (date, held = db) =>
      ({ value: sql`${clockText(date.getTime() + await offsetAt(date.getTime(), held))}` })
  }
}

export async function timeColumn<Tables> (
  database: Database<Tables>, table: string, name: string, held: Connection = database.db
): Promise<TimeColumn> {
  const { dialect, schema, sql } = database
  const column = sql.id(name)
  if (dialect === 'sqlite') return untyped(database, column)
  // As short texts, since an application's `typeCast` may take every long one for JSON.
  const description = dialect === 'postgres'
    ? sql`select cast(pg_typeof((select ${column} from ${database.table(table)} where false)) as text) as type`
    : sql`select cast(data_type as char(64)) as type, cast(left(column_comment, 64) as char(64)) as comment
        from information_schema.columns
        where table_schema = ${schema === undefined ? sql`database()` : sql`${schema}`}
          and table_name = ${table} and column_name = ${name}`
  const [row] = (await description.execute(held)).rows as Array<{ type?: unknown, comment?: unknown }>
  const type = textOf(row?.type)
  if (!/^(?:timestamp|datetime)/.test(type)) return untyped(database, column)
  const holdsInstants = type === 'timestamp with time zone' || textOf(row?.comment) === HOLDS_INSTANTS
  return (holdsInstants ? instants : clockTimes)(database, column)
}
