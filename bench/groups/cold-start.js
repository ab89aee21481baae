import { execFileSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { passwordEncoder } from '../../dist/lib/index.js'
import { inTurns, median, printTable, whole } from '../harness/figures.js'
import { PASSWORD } from '../servers/common.js'

const CHILD = fileURLToPath(new URL('../harness/cold-child.js', import.meta.url))
const PROCESSES_PER_REPEAT = 5

function start ({ server, settings = {} }) {
  const output = execFileSync(process.execPath, [...process.execArgv, CHILD, server, JSON.stringify(settings)], {
    env: { ...process.env, NODE_ENV: 'production' },
    encoding: 'utf8',
    stdio: 'pipe'
  })
  return JSON.parse(output)
}

export async function coldStart ({ repeats }) {
  const password = await passwordEncoder().encode(PASSWORD)
  const hasPeers = existsSync(new URL('../node_modules/passport', import.meta.url))
  if (!hasPeers) console.log('\nSkipped the passport stack: run `npm ci` in bench/ to install the peers.')
  const cases = [
    { label: 'Bare Fastify', server: 'bare' },
    { label: 'Ours, a user with an argon2 hash', server: 'ours-cold', settings: { users: 'memory', password } },
    { label: 'Ours, a user service', server: 'ours-cold', settings: { users: 'service', password } },
    { label: 'Ours, no users', server: 'ours-cold' },
    ...hasPeers ? [{ label: 'The passport stack', server: 'passport' }] : []
  ].map((each) => ({ ...each, starts: [] }))

  // The first start of each reads its files from the disk.
  cases.forEach(start)
  const count = repeats * PROCESSES_PER_REPEAT
  for (const each of inTurns(cases, count)) each.starts.push(start(each))

  const middle = ({ starts }, figure) => median(starts.map((each) => each[figure]))
  printTable(
    'Cold start',
    `The process's CPU from its spawn until ready, imports included: medians of ${count} fresh processes, in turns.`,
    ['Server', 'CPU, ms', '× bare', 'RSS, MiB'],
    cases.map((each) => [
      each.label,
      whole(middle(each, 'millis')),
      (middle(each, 'millis') / middle(cases[0], 'millis')).toFixed(2),
      whole(middle(each, 'rss') / 2 ** 20)
    ])
  )
}
