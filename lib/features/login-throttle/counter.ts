import { RequestError, tooBusy } from '../../errors/refusals.js'
import { Records } from '../../stores/records.js'
import type { Store } from '../../stores/store.js'
import { Turns } from '../../support/turns.js'

/** For how long an attempt holds its place if its process dies. */
const HOLD_MS = 30_000
const POLL_MS = 50
const MAX_WAITING = 1000
const MAX_SWAPS = 100

/** Each number is the time at which its entry stops counting. */
interface Tally {
  readonly failures: readonly number[]
  readonly running: readonly number[]
}

/** Ends an attempt. */
export type Leave = (failed: boolean) => Promise<void>

function tooManyAttempts (until: number): RequestError {
  const retryAfterSeconds = Math.max(1, Math.ceil((until - Date.now()) / 1000))
  return new RequestError(429, 'FST_SEC_TOO_MANY_ATTEMPTS', 'There were too many failed logins. Please try again later.', { retryAfterSeconds })
}

/**
 * Failures within a sliding window. An attempt takes its place in the store before its password is checked, so parallel
 * guesses cannot outrun the limit. When attempts under way fill it, the next one waits, since they may yet succeed.
 */
export class AttemptCounter {
  readonly #records: Records<Tally>
  readonly #limit: number
  readonly #windowMs: number
  readonly #entering = new Turns()
  /** Only processes contend for a swap, and not every request. */
  readonly #writing = new Turns()
  readonly #wakeUps = new Map<string, () => void>()
  #waiting = 0

  constructor (store: Store, limit: number, windowMs: number) {
    this.#records = new Records(store, 'throttle')
    this.#limit = limit
    this.#windowMs = windowMs
  }

  async enter (id: string): Promise<Leave> {
    if (this.#waiting >= MAX_WAITING) throw tooBusy()
    const giveUpAt = performance.now() + HOLD_MS
    this.#waiting++
    const place = await this.#entering.take(id, () => this.#findPlace(id, giveUpAt)).finally(() => this.#waiting--)

    return async (failed) => {
      await this.#change(id, ({ failures, running }) => ({
        failures: failed ? [...failures, Date.now() + this.#windowMs] : failures,
        running: running.filter((_each, index) => index !== running.indexOf(place))
      }))
      this.#wakeUps.get(id)?.()
    }
  }

  async #findPlace (id: string, giveUpAt: number): Promise<number> {
    while (performance.now() < giveUpAt) {
      const place = Date.now() + HOLD_MS
      const { before, changed } = await this.#change(id, ({ failures, running }) =>
        failures.length + running.length < this.#limit ? { failures, running: [...running, place] } : undefined)
      if (changed) return place
      if (before.failures.length >= this.#limit) throw tooManyAttempts(before.failures.at(-this.#limit) as number)
      await this.#pause(id)
    }
    throw tooBusy()
  }

  /** Until an attempt ends here, or may have ended in another process. */
  async #pause (id: string): Promise<void> {
    let timer: NodeJS.Timeout | undefined
    await new Promise<void>((resolve) => {
      timer = setTimeout(resolve, POLL_MS)
      this.#wakeUps.set(id, resolve)
    })
    clearTimeout(timer)
    this.#wakeUps.delete(id)
  }

  #change (id: string, change: (tally: Tally) => Tally | undefined): Promise<{ before: Tally, changed: boolean }> {
    return this.#writing.take(id, async () => {
      for (let swaps = 0; swaps < MAX_SWAPS; swaps++) {
        const stored = await this.#records.get(id)
        const live = (times: readonly number[] = []): number[] => times.filter((time) => time > Date.now())
        const before = { failures: live(stored?.failures), running: live(stored?.running) }
        const after = change(before)
        if (!after) return { before, changed: false }
        if (await this.#records.swap(id, stored, after, Math.max(0, ...after.failures, ...after.running))) return { before, changed: true }
      }
      throw tooBusy()
    })
  }
}
