// The application under load. It runs in a process of its own, and answers its parent's questions.
import { once } from 'node:events'
import Sqlite from 'better-sqlite3'
import Fastify from 'fastify'
import securityPlugin, { memoryStore, sqlStore } from '../../dist/lib/index.js'
import { accountOf, SessionId } from '../../dist/modules/lib/stores/session-id.js'

const { file, limits } = JSON.parse(process.argv[2])
const database = file && new Sqlite(file)
database?.pragma('journal_mode = wal')
const store = database ? sqlStore(database) : memoryStore(limits)

const app = Fastify()
await app.register(securityPlugin, {
  store,
  secret: 'a-secret-for-benchmarks-and-nothing-else',
  authentication (auth) {
    auth.userDetailsService({
      loadUserByUsername: async (username) => ({ username, password: '{noop}password', authorities: ['ROLE_USER'] })
    })
  },
  configure (http) {
    http.formLogin()
  }
})
app.get('/me', async (request) => request.authentication.name)

/** Adds copies of a real login, each under an account of its own. Real logins would take too long. */
async function addCopies ({ of, count }) {
  const [{ key, session }] = await store.listSessions(accountOf(of))
  const insert =
    database?.prepare(`insert into fastify_security_sessions
      (id, account, version, evicted, last_seen_at, expires_at, revision, login)
    select ?, ?, version, evicted, last_seen_at, expires_at, revision, login
      from fastify_security_sessions where id = ?`)
  const first = accountOf('copy0')

  function fill () {
    for (let index = 0; index < count; index++) {
      const account = accountOf(`copy${index}`)
      const id = new SessionId(account).key
      if (insert) insert.run(id, account, key)
      else store.createSession(id, { ...session, login: { ...session.login, account } })
    }
  }

  if (database) {
    const usual = database.pragma('cache_size', { simple: true })
    database.pragma('cache_size = -500000')
    database.transaction(fill)()
    database.pragma('wal_checkpoint(truncate)')
    database.pragma(`cache_size = ${usual}`)
  } else {
    fill()
  }
  if ((await store.listSessions(first)).length !== 1) throw new Error('The store has no room for the copies')
  return count
}

const answers = {
  addCopies,
  cpu () {
    const { user, system } = process.cpuUsage()
    return user + system
  },
  memory () {
    globalThis.gc()
    return { heapBytes: process.memoryUsage().heapUsed, peakRssBytes: process.resourceUsage().maxRSS * 1024 }
  }
}

process.on('message', async ({ question, details }) => process.send(await answers[question](details)))
process.send(await app.listen({ host: '127.0.0.1', port: 0 }))
await once(process, 'disconnect')
process.exit()
