// One queue for the process, since all its hashes share one thread pool.
import { availableParallelism } from 'node:os'
import { tooBusy } from '../../errors/refusals.js'

/** A core stays free for the event loop, and a thread for files and DNS. */
const AT_ONCE = Math.max(1, Math.min(availableParallelism(), Number(process.env.UV_THREADPOOL_SIZE) || 4) - 1)
const MAX_WAITING = 128

const waiting: Array<() => void> = []
let running = 0

/** A login asks before it looks at its user's hash, so that a refusal says nothing about the account or the guess. */
export function expectRoomToHash (): void {
  if (waiting.length >= MAX_WAITING) throw tooBusy()
}

/** The bound here is wider, so that a login which was let in can finish. */
export async function queued<T> (hash: () => Promise<T>): Promise<T> {
  if (waiting.length >= 2 * MAX_WAITING) throw tooBusy()
  if (running < AT_ONCE) running++
  else await new Promise<void>((resolve) => waiting.push(resolve))
  try {
    return await hash()
  } finally {
    const next = waiting.shift()
    if (next) next()
    else running--
  }
}
