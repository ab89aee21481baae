import type { Kysely } from 'kysely'
import { despiteContention } from './contention.js'
import type { Database } from './database.js'

type Work<Tables, T> = (connection: Database<Tables>) => Promise<T>

/** The rest of the time-out is left for the commit. */
const WORKING_SHARE = 0.9
/** A call cannot be taken out of a pool's queue, which would grow for as long as the database hangs. */
const MAX_UNFINISHED = 10_000

/** Runs a store's calls. What was reported as failed must not take effect later. */
export class Runner<Tables> {
  readonly #open: () => Promise<Database<Tables>>
  readonly #timeoutMs: number
  #unfinished = 0

  constructor (open: () => Promise<Database<Tables>>, timeoutMs: number) {
    this.#open = open
    this.#timeoutMs = timeoutMs
  }

  /** For a read, or a write that does no harm if the engine finishes it late. */
  statement<T> (work: Work<Tables, T>): Promise<T> {
    return this.#run(work)
  }

  /** `work` must begin with a write: SQLite does not wait for a lock on behalf of a transaction that has read. */
  transaction<T> (work: Work<Tables, T>): Promise<T> {
    return this.preparedTransaction(async () => work)
  }

  /** `prepare` runs before the transaction, and within its time. So it may read, and bear a statement that fails. */
  preparedTransaction<T> (prepare: Work<Tables, Work<Tables, T>>): Promise<T> {
    return this.#run(async (connection, expectTime) => {
      const work = await prepare(connection)
      const builder = connection.db.transaction()
      // Each statement must see what the last holder of a lock wrote, and MySQL must not lock gaps.
      return (connection.dialect === 'sqlite' ? builder : builder.setIsolationLevel('read committed')).execute(
        async (db: Kysely<Tables>) => {
          const result = await work({ ...connection, db })
          expectTime()
          return result
        }
      )
    })
  }

  async #run<T> (work: (connection: Database<Tables>, expectTime: () => void) => Promise<T>): Promise<T> {
    if (this.#unfinished >= MAX_UNFINISHED) throw new Error('Too many calls are waiting for the database')
    const deadline = performance.now() + this.#timeoutMs * WORKING_SHARE
    const expectTime = (): void => {
      if (performance.now() > deadline) {
        throw new Error(`The database took too long for a time-out of ${this.#timeoutMs} ms`)
      }
    }

    this.#unfinished++
    try {
      const database = await this.#open()
      return await despiteContention(deadline - performance.now(), () => database.db.connection().execute((db) => {
        expectTime()
        return work({ ...database, db }, expectTime)
      }))
    } finally {
      this.#unfinished--
    }
  }
}
