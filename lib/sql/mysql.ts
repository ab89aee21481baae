// A cover over the application's mysql2 pool, whose options were chosen for the application's own statements.
import type { MysqlPool } from 'kysely'
import { invalidOption } from '../errors/configuration.js'
import { isThenable } from '../support/awaitable.js'

type TypeCast = (field: { type: string, table: string }, next: () => unknown) => unknown
type Answer = (error: unknown, result: unknown) => void
type Run = (options: { sql: string }, values: readonly unknown[], done: Answer) => void

interface Lent {
  readonly config?: { readonly typeCast?: boolean | TypeCast }
  readonly query: Run
  readonly execute: Run
  release (): void
}

export interface Mysql2Pool {
  getConnection (done: (error: unknown, connection?: Lent) => void): unknown
}

/** A prepared statement sends these as bytes, which a function that was written for `query()` would misread. */
const BINARY_NUMBER = /^(?:SHORT|INT24|LONG|LONGLONG|FLOAT|DOUBLE|YEAR)$/
const STORE_TABLE = /^(?:fastify_security_|user_entities$|user_credentials$)/

/** The application's function may be what decodes a column of its own tables. */
function typeCastOf ({ config }: Lent): TypeCast | true {
  const own = config?.typeCast
  if (typeof own !== 'function') return true
  return (field, next) => BINARY_NUMBER.test(field.type) || STORE_TABLE.test(field.table) ? next() : own(field, next)
}

/** Values go by prepared statements. `query()` would escape them into the text, which NO_BACKSLASH_ESCAPES defeats. */
function run (connection: Lent, sql: string, values: readonly unknown[], done: Answer): void {
  const options = {
    sql,
    rowsAsArray: false,
    nestTables: false,
    namedPlaceholders: false,
    supportBigNumbers: true,
    typeCast: typeCastOf(connection)
  }
  connection[values.length > 0 ? 'execute' : 'query'](options, values, done)
}

/** Whether the pool calls back or gives a promise. */
async function borrow (pool: Mysql2Pool): Promise<Lent> {
  const lent = await new Promise<Partial<Lent> | undefined>((resolve, reject) => {
    const promised = pool.getConnection((error, connection) => error ? reject(error) : resolve(connection))
    if (isThenable(promised)) promised.then((given) => resolve(callbackFlavourOf(given)), reject)
  })
  if (typeof lent?.execute === 'function' && typeof lent.release === 'function') return lent as Lent
  lent?.release?.()
  throw invalidOption("The data source's getConnection() gave no mysql2 connection.",
    'pass a mysql2 pool, or a Kysely instance with a dialect for your driver.')
}

/** Of another driver's connection, which would never call back, only the means to give it back. */
function callbackFlavourOf (promised: unknown): Partial<Lent> {
  const given = Object(promised) as Partial<Lent> & { connection?: Lent }
  return given.connection ?? { release: () => given.release?.() }
}

export const mysqlPool = (pool: Mysql2Pool): MysqlPool => ({
  end: (done) => done(undefined),
  getConnection (done) {
    borrow(pool).then(
      (connection) => done(undefined, {
        release: () => connection.release(),
        query: (sql: string, values: readonly unknown[], answer: Answer) => run(connection, sql, values, answer)
      } as never),
      (error: unknown) => done(error, undefined as never)
    )
  }
})
