// What does security cost? `node run.js --help` tells how to measure a part.
import { existsSync, writeFileSync } from 'node:fs'
import { availableParallelism, cpus } from 'node:os'
import { parseArgs } from 'node:util'
import { coldStart } from './groups/cold-start.js'
import { cpu } from './groups/cpu.js'
import { logins } from './groups/logins.js'
import { manyRoutes } from './groups/many-routes.js'
import { memory } from './groups/memory.js'
import { roundTrips } from './groups/round-trips.js'
import { startup } from './groups/startup.js'
import { throughput } from './groups/throughput.js'
import { chart } from './harness/chart.js'
import { hasPostgres, startPostgres } from './harness/postgres.js'
import { hasRedis, startRedis } from './harness/processes.js'
import { ROWS } from './harness/rows.js'

const FULL = { warmUp: 32_000, processes: 5, rounds: 15, repeats: 3, seconds: 1.5, sessions: 5000 }
const QUICK = { warmUp: 6000, processes: 1, rounds: 5, repeats: 1, seconds: 0.5, sessions: 2000 }
const STORES = {
  redis: { program: 'redis-server', isInstalled: hasRedis, start: startRedis },
  postgres: { program: 'PostgreSQL', isInstalled: hasPostgres, start: startPostgres }
}
/** The groups that need no rows. */
const OTHER_GROUPS = {
  'round-trips': roundTrips,
  'cold-start': coldStart,
  startup,
  'many-routes': manyRoutes,
  memory,
  logins
}
const GROUPS = ['cpu', 'throughput', ...Object.keys(OTHER_GROUPS)]
const ROW_WORDS = ['ours', 'peers', ...ROWS.map(({ id }) => id)]
const USAGE = `Usage: node run.js [groups] [rows] [--quick] [--rounds <n>] [--processes <n>] [--chart <file>]
Groups: ${GROUPS.join(' ')}
Rows:   ${ROW_WORDS.join(' ')}
Without words everything runs. Rows without a group mean cpu.`

function refuse (problem) {
  console.error(`${problem}\n${USAGE}`)
  process.exit(2)
}

function readArguments () {
  const options = {
    quick: { type: 'boolean' },
    help: { type: 'boolean' },
    rounds: { type: 'string' },
    processes: { type: 'string' },
    chart: { type: 'string' }
  }
  try {
    return parseArgs({ allowPositionals: true, options })
  } catch (error) {
    refuse(error.message)
  }
}

function reasonToSkip (row) {
  if (row.peer && !existsSync(new URL('node_modules/passport', import.meta.url))) {
    return 'run `npm ci` in bench/ to install the peers'
  }
  const store = STORES[row.store]
  if (store && !store.isInstalled()) return `${store.program} is not installed`
}

function chooseRows (words) {
  const named = ROWS.filter(
    ({ id, peer }) => words.length === 0 || words.includes(id) || words.includes(peer ? 'peers' : 'ours')
  )
  const needed = new Set(named.flatMap(({ id, base }) => [id, base, id === 'rules' && 'one-rule']))
  return ROWS.filter(
    (row) => needed.has(row.id) && (groups.includes('cpu') || row.saturate || words.includes(row.id))
  ).filter((row) => {
    const reason = reasonToSkip(row)
    if (reason) console.log(`\nSkipped ${row.id}: ${reason}.`)
    return !reason
  })
}

async function startStores (rows) {
  const stores = {}
  for (const name of new Set(rows.flatMap(({ store }) => store ?? []))) {
    const { url, stop } = await STORES[name].start()
    stores[name] = { settings: { [`${name}Url`]: url }, stop }
  }
  return stores
}

async function compare (rows) {
  const stores = await startStores(rows)
  if (groups.includes('cpu')) {
    const ratios = await cpu(rows, stores, effort)
    const bars = rows
      .filter((row) => row.chart)
      .map((row) => ({ label: row.chart, ratio: ratios.get(row.id), ours: row.server === 'ours' }))
    if (flags.chart) writeFileSync(flags.chart, chart(bars))
  }
  if (groups.includes('throughput')) {
    await throughput(rows.filter(({ id, saturate }) => saturate || rowWords.includes(id)), stores, effort)
  }
  for (const store of Object.values(stores)) await store.stop()
}

const { values: flags, positionals: words } = readArguments()
if (flags.help) {
  console.log(USAGE)
  process.exit()
}
const rowWords = words.filter((word) => !GROUPS.includes(word))
const groupWords = words.filter((word) => GROUPS.includes(word))
const namedGroups = groupWords.length === 0 ? ['cpu'] : groupWords
const groups = words.length === 0 ? GROUPS : namedGroups
const effort = { ...flags.quick ? QUICK : FULL }

for (const word of rowWords) if (!ROW_WORDS.includes(word)) refuse(`There is no group or row "${word}".`)
for (const name of ['rounds', 'processes']) {
  effort[name] = Number(flags[name] ?? effort[name])
  if (!Number.isInteger(effort[name]) || effort[name] < 1) refuse(`--${name} takes a whole number above 0.`)
}
if (flags.chart && !groups.includes('cpu')) refuse('--chart needs the cpu group.')

console.log(
  `# Benchmark\n\nNode ${process.version} on ${process.platform}, ${cpus()[0]?.model}, ${availableParallelism()} cores.`
)
if (flags.quick) console.log('A quick run: too short to warm up fully, so its figures are rough.')
if (groups.includes('cpu') || groups.includes('throughput')) await compare(chooseRows(rowWords))
for (const [name, run] of Object.entries(OTHER_GROUPS)) if (groups.includes(name)) await run(effort)
console.log(`\nThe run took ${Math.round(process.uptime())} s.`)
