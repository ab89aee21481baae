// After a large start-up, V8 sometimes allocates Node's nextTick records in its old space, where they keep each request
// alive. A process is either struck or not, and the growth of that space tells which without any noise.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { formLogin } from '../harness/credentials.js'
import { inTurns, median, printTable, whole } from '../harness/figures.js'
import { encode, openWaves } from '../harness/load.js'
import { onOneCore } from '../harness/scheduling.js'

const COUNTS = [1, 250, 500, 1000, 2000, 4000]
const SERVERS = { 'Bare Fastify': { bare: true }, Secured: {}, 'Secured, no pretenuring': { remedy: true } }
const ROUNDS = 5
const REQUESTS = 800
/** A healthy process promotes a few dozen bytes for each request, and a struck one thousands. */
const STRUCK_BYTES = 1000

async function measure (settings, warmUp) {
  const child = fork(new URL('../servers/many-rules-serve.js', import.meta.url), [JSON.stringify(settings)], {
    execArgv: [],
    env: { ...process.env, NODE_ENV: 'production', NODE_NO_WARNINGS: '1' }
  })
  const exited = once(child, 'exit')
  const ended = exited.then(([code, signal]) => [new Error(`The server ended with ${signal ?? code}`)])
  async function answer () {
    const [message] = await Promise.race([once(child, 'message'), ended])
    if (message instanceof Error) throw message
    return message
  }
  const read = () => child.send('read') && answer()

  let waves
  try {
    const server = await answer()
    const headers = settings.bare ? {} : await formLogin(server)
    waves = await openWaves(server, [encode(server, { path: `/area${settings.routes - 1}/hello`, headers })])
    await waves.send(warmUp)
    const readings = [await read()]
    while (readings.length <= ROUNDS) {
      await waves.send(REQUESTS)
      readings.push(await read())
    }
    const each = (key) => median(readings.slice(1).map((after, round) => after[key] - readings[round][key])) / REQUESTS
    // The young space may take several rounds to fill, and a full collection makes the old one shrink.
    const growths = readings.slice(1).map(({ old }, round) => Math.max(0, old - readings[round].old))
    return { micros: each('micros'), promoted: growths.reduce((a, b) => a + b) / ROUNDS / REQUESTS }
  } finally {
    waves?.close()
    child.kill()
    await exited
  }
}

function summary (runs) {
  const struck = runs.filter(({ promoted }) => promoted > STRUCK_BYTES)
  const costOf = (some) => some.length === 0 ? '–' : whole(median(some.map(({ micros }) => micros)))
  const spared = runs.filter((run) => !struck.includes(run))
  return `${struck.length} of ${runs.length}; ${costOf(spared)} / ${costOf(struck)}`
}

export async function manyRoutes ({ processes, warmUp, counts = COUNTS }) {
  const cases = counts.flatMap((routes) => Object.values(SERVERS).map((server) => ({ routes, server, runs: [] })))
  await onOneCore(async () => {
    for (const { routes, server, runs } of inTurns(cases, processes)) {
      runs.push(await measure({ ...server, routes }, warmUp / 2))
    }
  })
  printTable(
    'A request among many routes',
    'The last route, with a rule for each when secured. Each cell gives the fresh processes in which V8 pretenured ' +
    'request data, and then the µs of CPU for a request in those that it spared / in those that it struck.',
    ['Routes', ...Object.keys(SERVERS)],
    counts.map((count) => [
      whole(count),
      ...cases.filter(({ routes }) => routes === count).map(({ runs }) => summary(runs))
    ])
  )
}
