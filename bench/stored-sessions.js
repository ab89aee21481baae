// Does a signed-in GET cost more when many sessions are stored? Usage: node stored-sessions.js [sessions] [stores]
// Each size has an application and a store of its own. They take turns, so that a busy machine slows both alike.
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { inTurns, median, percentile, printTable, whole } from './harness/figures.js'
import { hasPostgres, startPostgres } from './harness/postgres.js'
import { hasRedis, startRedis } from './harness/processes.js'
import { CONNECTIONS, load, mebibytes, signIn, startServer } from './scale/client.js'

const USERS = 100
const WARM_UP = 10_000
const ROUNDS = 21
const REQUESTS = 1000
const LONE_READS = 40

function temporaryFile () {
  const folder = mkdtempSync(join(tmpdir(), 'fastify-security-bench-'))
  return { file: join(folder, 'store.db'), stop: () => rmSync(folder, { recursive: true, force: true }) }
}

/** `start` gives the store's settings, and `stop` if there is something to clear away. */
const STORES = {
  memory: { label: 'Memory', start: () => ({ limits: { maxSignedInBytes: 2 ** 32 } }) },
  sqlite: { label: 'SQLite', start: temporaryFile },
  redis: { label: 'Redis', start: startRedis, isInstalled: hasRedis },
  postgres: { label: 'PostgreSQL', start: startPostgres, isInstalled: hasPostgres }
}

async function prepare (kind, size, cleanUps) {
  const { stop, ...settings } = await STORES[kind].start()
  if (stop) cleanUps.push(stop)
  const server = await startServer({ kind, ...settings }, 4096)
  cleanUps.push(server.stop)
  const users = await signIn(server, USERS)
  await server.ask('addCopies', { of: users[0].username, count: size - USERS })
  const send = (count) => load(server, '/me', count, (index) => ({ cookie: users[index % USERS].cookie }))
  const room = await server.ask('room')
  return { size, server, send, room, costs: [], storeCosts: [], latencies: [], reads: [] }
}

async function takeTurn ({ size, server, send, costs, storeCosts, latencies, reads }) {
  const storeBefore = await server.ask('storeCpu')
  const before = await server.ask('cpu')
  latencies.push(...await send(REQUESTS))
  costs.push((await server.ask('cpu') - before) / REQUESTS)
  if (storeBefore !== null) storeCosts.push((await server.ask('storeCpu') - storeBefore) / REQUESTS)
  reads.push(...await server.ask('timeReads', { copies: size - USERS, first: reads.length, count: LONE_READS }))
}

/** Gives a row of the table for each size. */
async function compare (kind, sizes) {
  const cleanUps = []
  try {
    const runs = []
    for (const size of sizes) runs.push(await prepare(kind, size, cleanUps))
    for (const { send } of runs) await send(WARM_UP)
    for (const run of inTurns(runs, ROUNDS)) await takeTurn(run)
    return runs.map(({ size, room, costs, storeCosts, latencies, reads }) => [
      STORES[kind].label,
      whole(size),
      median(costs).toFixed(1),
      median(costs.map((cost, round) => cost / runs[0].costs[round])).toFixed(2),
      storeCosts.length > 0 ? median(storeCosts).toFixed(1) : '',
      ...[50, 99].map((rank) => percentile(latencies, rank).toFixed(1)),
      whole(median(reads)),
      mebibytes(room)
    ])
  } finally {
    for (const cleanUp of cleanUps.reverse()) await cleanUp()
  }
}

const words = process.argv.slice(2)
const named = words.filter((word) => Object.hasOwn(STORES, word))
const [many = 1_000_000, ...others] = words.filter((word) => !named.includes(word)).map(Number)
if (!Number.isInteger(many) || many <= USERS || others.length > 0) {
  console.error(`Usage: node stored-sessions.js [sessions, above ${USERS}] [${Object.keys(STORES).join('] [')}]`)
  process.exit(2)
}

const rows = []
for (const kind of named.length > 0 ? named : Object.keys(STORES)) {
  if (STORES[kind].isInstalled?.() === false) console.log(`Skipped ${STORES[kind].label}: it is not installed.`)
  else rows.push(...await compare(kind, [1000, many]))
}
printTable(
  'A signed-in GET among many stored sessions',
  `Node ${process.version}, ${USERS} active users, ${CONNECTIONS} connections, ` +
  `medians of ${ROUNDS} rounds of ${REQUESTS} requests. A lone read is of a session that no request has used.`,
  [
    'Store', 'Sessions', "Node's CPU, µs", '× 1,000', "Store's CPU, µs", 'p50, ms', 'p99, ms', 'Lone read, µs', 'Room'
  ],
  rows
)
