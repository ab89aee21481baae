import { AuthenticationError } from '../../errors/refusals.js'
import { Records } from '../../stores/records.js'
import type { Store } from '../../stores/store.js'
import { foldName, networkOf } from '../../web/login/callers.js'
import type { LoginGuard } from '../../web/wiring.js'
import { AttemptCounter, type Leave } from './counter.js'

const DAY_MS = 86_400_000
const KNOWN_MS = 30 * DAY_MS

export interface ThrottleSettings {
  readonly maxFailures: number
  readonly maxAccountFailures: number
  readonly windowMs: number
  /** Names the chain's sources of users: signing in as a namesake elsewhere earns no trust here. */
  sources (): unknown
}

/** Counts by the name that was typed, so that an unknown one behaves like any other. */
export function loginThrottle (store: Store, { maxFailures, maxAccountFailures, windowMs, sources }: ThrottleSettings): LoginGuard {
  const byAddress = new AttemptCounter(store, maxFailures, windowMs)
  const byAccount = new AttemptCounter(store, maxAccountFailures, windowMs)
  const known = new Records<{ readonly day: number }>(store, 'known')

  return async (request, username, attempt) => {
    const name = foldName(username)
    const network = networkOf(request.ip)
    const owner = JSON.stringify([sources(), username, network])
    const entered: Leave[] = [await byAddress.enter(JSON.stringify([name, network]))]
    let failed = false
    try {
      // No stranger can lock the owner out of a place where they have signed in before.
      const seen = await known.get(owner)
      if (!seen) entered.push(await byAccount.enter(JSON.stringify([name])))
      const authentication = await attempt()
      const day = Math.floor(Date.now() / DAY_MS)
      if (seen?.day !== day) await known.put(owner, { day }, Date.now() + KNOWN_MS)
      return authentication
    } catch (error) {
      failed = error instanceof AuthenticationError
      throw error
    } finally {
      // A verdict that could not be counted is not told.
      await Promise.all(entered.map((leave) => leave(failed)))
    }
  }
}
