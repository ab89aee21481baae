// The stores under load. `copy(original, batches)` stores a session again under each pair of a key and an account.
// `room()` gives the bytes that the store takes, and `cpu()` the microseconds that its own server has spent.
import { existsSync, readFileSync, statSync } from 'node:fs'
import { memoryStore, redisStore, sqlStore } from '../../dist/lib/index.js'

const SESSIONS = 'fastify_security_sessions'
const COPIED = 'version, evicted, last_seen_at, expires_at, revision, login'

function memory ({ limits }) {
  const store = memoryStore(limits)
  return {
    store,
    copy ({ session }, batches) {
      for (const batch of batches) {
        for (const [key, account] of batch) {
          store.createSession(key, { ...session, login: { ...session.login, account } })
        }
      }
    },
    room () {
      globalThis.gc()
      return process.memoryUsage().heapUsed
    }
  }
}

async function sqlite ({ file }) {
  const { default: Sqlite } = await import('better-sqlite3')
  const database = new Sqlite(file)
  database.pragma('journal_mode = wal')
  return {
    store: sqlStore(database),
    copy ({ key: original }, batches) {
      const insert = database.prepare(
        `insert into ${SESSIONS} (id, account, ${COPIED}) select ?, ?, ${COPIED} from ${SESSIONS} where id = ?`
      )
      const usual = database.pragma('cache_size', { simple: true })
      database.pragma('cache_size = -500000')
      database.transaction(() => {
        for (const batch of batches) for (const [key, account] of batch) insert.run(key, account, original)
      })()
      database.pragma('wal_checkpoint(truncate)')
      database.pragma(`cache_size = ${usual}`)
    },
    room: () => statSync(file).size
  }
}

const COPY_IN_REDIS = `
local expiry = redis.call('hget', KEYS[1], 'expires')
for key, account in string.gmatch(ARGV[1], '(%S+) (%S+)') do
  local base = 'security:{' .. string.sub(key, 1, 2) .. '}:'
  local session, index = base .. 'session:' .. key, base .. 'account:' .. account
  redis.call('copy', KEYS[1], session)
  redis.call('hset', session, 'account', account)
  redis.call('zadd', index, expiry, key)
  redis.call('pexpireat', index, expiry)
end`

async function redis ({ url }) {
  const { createClient } = await import('redis')
  const client = await createClient({ url, commandOptions: { timeout: undefined } }).connect()
  const figure = (info, name) => Number(new RegExp(`^${name}:(\\S+)`, 'm').exec(info)[1])
  return {
    store: redisStore(client),
    async copy ({ key }, batches) {
      const keys = [`security:{${key.slice(0, 2)}}:session:${key}`]
      for (const batch of batches) await client.eval(COPY_IN_REDIS, { keys, arguments: [batch.flat().join(' ')] })
    },
    room: async () => figure(await client.info('memory'), 'used_memory'),
    async cpu () {
      const info = await client.info('cpu')
      return 1e6 * (figure(info, 'used_cpu_sys') + figure(info, 'used_cpu_user'))
    }
  }
}

async function postgres ({ url }) {
  const { default: pg } = await import('pg')
  // A connection that closed would take its process's CPU time along.
  const pool = new pg.Pool({ connectionString: url, idleTimeoutMillis: 0 })
  const column = async (text) => (await pool.query({ text, rowMode: 'array' })).rows.flat()
  const microsOf = (pid) => Number.parseInt(readFileSync(`/proc/${pid}/schedstat`, 'utf8')) / 1000
  return {
    store: sqlStore(pool),
    async copy ({ key }, batches) {
      for (const batch of batches) {
        await pool.query(
          `insert into ${SESSIONS} (id, account, ${COPIED}) select copy.id, copy.account, ${COPIED}
          from ${SESSIONS} original, unnest($2::text[], $3::text[]) copy (id, account) where original.id = $1`,
          [key, batch.map(([id]) => id), batch.map(([, account]) => account)]
        )
      }
      // As autovacuum would in time, but not in the midst of a measurement.
      await pool.query('vacuum analyze')
      await pool.query('checkpoint')
    },
    room: async () => Number((await column(`select pg_total_relation_size('${SESSIONS}')`))[0]),
    async cpu () {
      if (!existsSync('/proc/self/schedstat')) return undefined
      const pids = await column("select pid from pg_stat_activity where backend_type = 'client backend'")
      return pids.reduce((sum, pid) => sum + microsOf(pid), 0)
    }
  }
}

export const STORES = { memory, sqlite, redis, postgres }
