// A user's text must not make a statement fail, which would look like an outage.
import type { RawBuilder } from 'kysely'
import type { Connection } from './schema.js'

/** As much as a column of that length holds. No database takes NUL, or half a surrogate pair. */
export const fitted = (text: string, length = Infinity): string =>
  [...text.replace(/[\0\p{Cs}]/gu, '\uFFFD')].slice(0, length).join('')

/**
 * Goes after `update`, and has MySQL write `?` for what a column's character set lacks.
 * Spring's script runs there only in a set that is narrower than utf8mb4.
 */
export const leniently = ({ dialect, sql }: Connection): RawBuilder<unknown> =>
  sql.raw(dialect === 'mysql' ? 'ignore' : '')
