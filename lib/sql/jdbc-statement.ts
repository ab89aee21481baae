import type { QueryExecutorProvider, RawBuilder } from 'kysely'
import type { Database } from './database.js'
import { splitAtPlaceholders } from './jdbc-text.js'

/** How many columns may share a name with another. */
const MAX_HIDDEN_COLUMNS = 8

/** A statement as Spring takes it: `?` on every database, and columns read by position. */
export class JdbcStatement {
  readonly #sql: Database<unknown>['sql']
  readonly #parts: string[]
  /** Known after the first row. Null if the columns' own names keep them apart and in order. */
  #renamedWidth: number | null | undefined

  constructor (sql: Database<unknown>['sql'], text: string) {
    this.#sql = sql
    this.#parts = splitAtPlaceholders(text)
  }

  /** Gives the number of rows that matched. */
  async run (db: QueryExecutorProvider, values: readonly unknown[]): Promise<number> {
    return Number((await this.#bound(values).execute(db)).numAffectedRows)
  }

  /** Every placeholder gets the same value. */
  async rows (db: QueryExecutorProvider, value: string): Promise<unknown[][]> {
    const query = this.#bound(this.#parts.map(() => value))
    if (this.#renamedWidth) return await this.#renamed(db, query, this.#renamedWidth)
    const { rows } = await query.execute(db)
    if (rows[0] && this.#renamedWidth === undefined) return await this.#learnWidth(db, query, Object.keys(rows[0]))
    return rows.map(Object.values)
  }

  /** Whether it surely selects fewer columns, which no empty answer would show. */
  async isNarrowerThan (db: QueryExecutorProvider, width: number, value: string): Promise<boolean> {
    const fits = (count: number): Promise<boolean> => this.#renamed(db, this.#bound(this.#parts.map(() => value)), count).then(() => true, () => false)
    if (await fits(width)) return false
    for (let count = 1; count < width; count++) if (await fits(count)) return true
    return false
  }

  #bound (values: readonly unknown[]): RawBuilder<object> {
    const sql = this.#sql
    return sql<object>`${sql.join(this.#parts.map((text, index) => index === 0 ? sql.raw(text) : sql`${values[index - 1]}${sql.raw(text)}`), sql``)}`
  }

  async #renamed (db: QueryExecutorProvider, query: RawBuilder<object>, width: number): Promise<unknown[][]> {
    const names = this.#sql.raw(Array.from({ length: width }, (_, index) => `c${index}`).join())
    return (await this.#sql<object>`with by_position (${names}) as (${query}\n) select * from by_position`.execute(db)).rows.map(Object.values)
  }

  /** Rows arrive as objects, which lose a repeated name, as in `u.name, r.name`, and move a name such as `1` to the front. */
  async #learnWidth (db: QueryExecutorProvider, query: RawBuilder<object>, names: readonly string[]): Promise<unknown[][]> {
    let failure: unknown
    for (let width = names.length; width <= names.length + MAX_HIDDEN_COLUMNS; width++) {
      const rows = await this.#renamed(db, query, width).catch((error: unknown) => { failure ??= error })
      if (rows?.length === 0) return rows
      if (rows?.[0]?.length !== width) continue
      this.#renamedWidth = width > names.length || names.some((name) => /^\d+$/.test(name)) ? width : null
      return this.#renamedWidth ? rows : (await query.execute(db)).rows.map(Object.values)
    }
    throw failure ?? new Error('The columns of a query cannot be told apart. Give each a name of its own.')
  }
}
