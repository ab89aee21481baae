import { inTurns, median, percentile, printTable, whole } from '../harness/figures.js'
import { startRow } from '../harness/rows.js'

const CONNECTIONS = 64

export async function throughput (rows, stores, { warmUp, repeats, seconds }) {
  const runs = []
  for (const row of rows) {
    const run = await startRow(row, stores)
    await run.send({ count: run.share(warmUp) })
    runs.push(run)
  }
  const results = new Map(runs.map((run) => [run, { rates: [], tails: [] }]))
  for (const run of inTurns(runs, repeats)) {
    const { perSecond, latencies } = await run.send({ connections: CONNECTIONS, seconds })
    results.get(run).rates.push(perSecond)
    results.get(run).tails.push(percentile(latencies, 99))
  }
  await Promise.all(runs.map((run) => run.stop()))
  printTable(
    'Saturating load',
    `Medians of ${repeats} turns of ${seconds} s on ${CONNECTIONS} connections. The client runs on the same machine.`,
    ['Request', 'Requests a second', 'p99, ms'],
    [...results].map(([{ label }, { rates, tails }]) => [label, whole(median(rates)), median(tails).toFixed(1)])
  )
}
