import { inTurns, median, printTable } from '../harness/figures.js'
import { openWaves, WAVE } from '../harness/load.js'
import { COMPARISONS, SETS, startRow } from '../harness/rows.js'
import { onOneCore } from '../harness/scheduling.js'

const REQUESTS = 800
// The other servers have had the processor's caches meanwhile.
const SETTLING_REQUESTS = 160

/** Starts each row's server anew, and measures them in short turns, so that a busy machine slows all alike. */
async function measureOnce (rows, stores, { warmUp, rounds }) {
  const runs = []
  for (const row of rows) {
    const run = await startRow(row, stores)
    const waves = await openWaves(run, run.requests)
    await waves.send(run.share(warmUp) * (row.warmsSlowly ? 3 : 1))
    runs.push({ ...run, waves, samples: [] })
  }
  for (const { ask, share, waves, samples } of inTurns(runs, rounds)) {
    await waves.send(share(SETTLING_REQUESTS))
    const before = await ask('usage')
    const sent = await waves.send(share(REQUESTS))
    const after = await ask('usage')
    samples.push(Object.fromEntries(Object.keys(after).map((key) => [key, (after[key] - before[key]) / sent])))
  }
  for (const { waves } of runs) waves.close()
  await Promise.all(runs.map((run) => run.stop()))
  return new Map(runs.map(({ id, samples }) => [id, samples]))
}

const range = (numbers) => `${Math.min(...numbers).toFixed(2)}–${Math.max(...numbers).toFixed(2)}`

/** Measures the servers' CPU time for a request. Gives each row's ratio to its base. */
export async function cpu (rows, stores, effort) {
  const sets = SETS
    .map((ids) => rows.filter(({ id }) => ids.includes(id)))
    .map((set) => rows.filter((row) => set.some(({ id, base }) => [id, base].includes(row.id))))
  const alone = rows.filter((row) => !sets.flat().includes(row))
  const turns = []
  const isSteady = await onOneCore(async (isSteady) => {
    // V8 compiles each process a little differently, so one process is not enough.
    for (let count = 0; count < effort.processes; count++) {
      for (const set of [...sets, alone]) turns.push(await measureOnce(set, stores, effort))
    }
    return isSteady
  })

  const turnsOf = (id) => turns.filter((samples) => samples.has(id))
  const typical = (id, key) => median(turnsOf(id).map((samples) => median(samples.get(id).map((each) => each[key]))))
  const ratios = (id, of) => turnsOf(id).map((samples) =>
    median(samples.get(id).map(({ micros }, round) => micros / samples.get(of)[round].micros)))
  const labelOf = (id) => rows.find((row) => row.id === id)?.label

  const scheduling = isSteady
    ? 'Client and servers share one core under batch scheduling.'
    : 'The figures are less steady than with Linux\'s taskset and chrt, which could not be used here.'
  printTable(
    'CPU per request',
    `The server's user and system time, without the store's own. Medians of ${effort.processes} fresh processes, ` +
    `each with ${effort.rounds} interleaved rounds in waves of ${WAVE}. ${scheduling}`,
    ['Row', 'Request', 'µs', '× bare', 'Range of processes', 'Context switches'],
    rows.map(({ id, label, base }) => [
      id,
      label,
      typical(id, 'micros').toFixed(1),
      median(ratios(id, base)).toFixed(2),
      range(ratios(id, base)),
      typical(id, 'switches').toFixed(2)
    ])
  )

  printTable(
    'Row against row',
    'A comparison is shown when both of its rows ran.',
    ['Request', 'Against', 'Multiple', 'Range of processes'],
    COMPARISONS
      .filter((pair) => pair.every(labelOf))
      .map((pair) => [...pair.map(labelOf), median(ratios(...pair)).toFixed(2), range(ratios(...pair))])
  )

  return new Map(rows.map(({ id, base }) => [id, median(ratios(id, base))]))
}
