import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'

const PID = String(process.pid)

const succeeds = (command, ...words) => spawnSync(command, words).status === 0
const pinTo = (cores) => succeeds('taskset', '--all-tasks', '--pid', '--cpu-list', cores, PID)
const schedule = (policy) => succeeds('chrt', '--all-tasks', policy, '--pid', '0', PID)

function allowedCores () {
  if (process.platform !== 'linux') return undefined
  return /^Cpus_allowed_list:\s*(\S+)/m.exec(readFileSync('/proc/self/status', 'utf8'))?.[1]
}

/**
 * Runs `work`, and the processes that it starts, on one core under batch scheduling. A server then wakes once for each
 * wave of requests, however fast it is. `work` is told whether the system allowed that.
 */
export async function onOneCore (work) {
  const cores = allowedCores()
  const isPinned = cores !== undefined && pinTo(/\d+$/.exec(cores)[0])
  const isSteady = isPinned && schedule('--batch')
  try {
    return await work(isSteady)
  } finally {
    if (isSteady) schedule('--other')
    if (isPinned) pinTo(cores)
  }
}
