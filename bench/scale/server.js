// The application under load. It runs in a process of its own, and answers its parent's questions.
import { executionAsyncResource } from 'node:async_hooks'
import { once } from 'node:events'
import Fastify from 'fastify'
import securityPlugin from '../../dist/lib/index.js'
import { accountOf, SessionId } from '../../dist/modules/lib/stores/session-id.js'
import { STORES } from './stores.js'

// Whether a full collection has slowed nextTick() down is chance: see docs/performance.md. Here it slows no server.
await new Promise((resolve) => process.nextTick(() => {
  globalThis.keptTick = executionAsyncResource()
  resolve()
}))

const BATCH_SIZE = 20_000
/** A prime, which spreads a few reads over all the copies. */
const STRIDE = 7919

const { kind = 'memory', ...settings } = JSON.parse(process.argv[2])
const { store, copy, room, cpu: storeCpu } = await STORES[kind](settings)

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

function copyAt (index) {
  const account = accountOf(`copy${index}`)
  return [new SessionId(account).key, account]
}

function* batchesOf (count) {
  for (let first = 0; first < count; first += BATCH_SIZE) {
    yield Array.from({ length: Math.min(BATCH_SIZE, count - first) }, (_, index) => copyAt(first + index))
  }
}

/** Adds copies of a real login, each under an account of its own. Real logins would take too long. */
async function addCopies ({ of, count }) {
  const [original] = await store.listSessions(accountOf(of))
  await copy(original, batchesOf(count))
  for (const [, account] of [copyAt(0), copyAt(count - 1)]) {
    if ((await store.listSessions(account)).length !== 1) throw new Error('The store has no room for the copies')
  }
  return count
}

/** The microseconds of each of some reads, one at a time, of copies that no request has used. */
async function timeReads ({ copies, first, count }) {
  const times = []
  for (let index = first; index < first + count; index++) {
    const [key] = copyAt(index * STRIDE % copies)
    const began = performance.now()
    if (!await store.readSession(key)) throw new Error('A copy is missing')
    times.push(1000 * (performance.now() - began))
  }
  return times
}

const answers = {
  addCopies,
  timeReads,
  room,
  storeCpu: async () => await storeCpu?.() ?? null,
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
