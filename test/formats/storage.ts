import { Kysely, MysqlDialect, PostgresDialect, SqliteDialect } from 'kysely'
import { ENGINES } from '../helpers/databases.js'
import { CLIENTS, needsRedis, redisServer } from '../helpers/redis.js'

// `persistent_logins.last_used` has no time zone.
process.env.TZ = 'UTC'

const DIALECTS = {
  SQLite: (database) => new SqliteDialect({ database }),
  PostgreSQL: (pool) => new PostgresDialect({ pool }),
  MariaDB: ({ pool }) => new MysqlDialect({ pool })
}

async function startSql (t, engine) {
  const create = await ENGINES[engine].start(t)
  return async (t, log) => {
    const { source, query } = await create(t)
    return { source, query, db: new Kysely({ dialect: DIALECTS[engine](source), log }) }
  }
}

/** Beside Redis, the users are in SQLite. */
async function startRedis (t) {
  const create = await startSql(t, 'SQLite')
  const redis = CLIENTS.ioredis.single(t, await redisServer(t))
  return async (t, log) => {
    await redis.flushall()
    return { ...await create(t, log), redis }
  }
}

const inSql = (engine) => ({ needs: ENGINES[engine].needs, year: 2026, start: (t) => startSql(t, engine) })

/**
 * Each starts, and gives a function that makes empty storage. Its fixtures are written in `year`, and read with the
 * clock set back to then. In SQL, only the application's clock counts. Redis expires keys by its own, so that year is
 * one that no server will reach, and keys load with the very expiries that the release gave them.
 */
export const STORAGE = {
  sqlite: inSql('SQLite'),
  postgresql: inSql('PostgreSQL'),
  mariadb: inSql('MariaDB'),
  redis: { needs: needsRedis, year: 3000, start: startRedis }
}

/** Lets the clock run on from `time`, for `new Date()` too, which jose reads. Gives a function that skips seconds. */
export function setClock (t, time) {
  const Real = Date
  let offset = time - Real.now()
  const now = () => Real.now() + offset
  globalThis.Date = new Proxy(Real, {
    construct: (target, given, derived) => Reflect.construct(target, given.length > 0 ? given : [now()], derived),
    get: (target, key) => key === 'now' ? now : target[key]
  })
  t.teardown(() => { globalThis.Date = Real })
  return (seconds) => { offset += seconds * 1000 }
}
