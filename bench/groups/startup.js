import { execFileSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { inTurns, median, printTable, whole } from '../harness/figures.js'
import { KINDS } from '../servers/rule-kinds.js'

const CHILD = fileURLToPath(new URL('../servers/many-rules-start.js', import.meta.url))
const COUNT = 4000
const BASE = 'fixed prefix'

function start (settings) {
  const words = ['--expose-gc', '--no-warnings', CHILD, JSON.stringify(settings)]
  return JSON.parse(execFileSync(process.execPath, words, { encoding: 'utf8' }))
}

/** Gives for each of the settings the medians of its figures. */
function measure (allSettings, repeats) {
  const cases = allSettings.map((settings) => ({ settings, runs: [] }))
  for (const { settings, runs } of inTurns(cases, repeats)) runs.push(start(settings))
  return cases.map(({ runs }) =>
    Object.fromEntries(Object.keys(runs[0]).map((key) => [key, median(runs.map((run) => run[key]))]))
  )
}

const mebibytes = ({ heap }) => whole(heap / 2 ** 20)

export async function startup ({ repeats }) {
  const counts = [COUNT / 4, COUNT / 2, COUNT]
  const sizes = measure(counts.flatMap((routes) => [{ routes, bare: true }, { routes }]), repeats)
  printTable(
    'Start-up with a fixed prefix for each route',
    `CPU time from \`Fastify()\` until ready, without imports: medians of ${repeats} fresh processes.`,
    ['Routes', 'Bare Fastify, ms', 'Its heap, MiB', 'Secured, ms', 'Its heap, MiB'],
    counts.map((count, index) => [
      whole(count),
      ...sizes.slice(2 * index, 2 * index + 2).flatMap((figures) => [whole(figures.ready), mebibytes(figures)])
    ])
  )

  // The router's own time depends on the routes, so bare Fastify gets each set of them once.
  const kinds = Object.keys(KINDS)
  const twinOf = (kind) => kinds.find((other) =>
    ['route', 'method', 'mount', 'routerOptions'].every((key) => KINDS[other][key] === KINDS[kind][key])
  )
  const twins = [...new Set(kinds.map(twinOf))]
  const bare = measure(twins.map((kind) => ({ kind, routes: COUNT, bare: true })), repeats)
  const secured = measure(kinds.map((kind) => ({ kind, routes: COUNT, report: !KINDS[kind].fitsAll })), repeats)
  const base = secured[kinds.indexOf(BASE)]
  printTable(
    `Start-up with ${whole(COUNT)} routes and as many matchers, by their kind`,
    'Measured as above. Where each matcher may take some requests of each route, a report would list every pair, ' +
    'and none is made.',
    ['Kind', 'Bare Fastify, ms', 'Secured, ms', '× fixed prefix', 'Heap, MiB', 'report(), ms'],
    kinds.map((kind, index) => [
      `\`${kind}\``,
      whole(bare[twins.indexOf(twinOf(kind))].ready),
      whole(secured[index].ready),
      (secured[index].ready / base.ready).toFixed(2),
      mebibytes(secured[index]),
      secured[index].report === undefined ? '–' : whole(secured[index].report)
    ])
  )
}
