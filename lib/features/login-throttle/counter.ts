import { tooBusy } from '../../errors/refusals.js'
import type { Edit } from '../../stores/edits.js'
import type { Store } from '../../stores/store.js'
import { Turns } from '../../support/turns.js'
import { type Change, Tallies } from './tallies.js'
import { attemptsIn, changed, type Tally } from './tally.js'

/** For how long an attempt holds its place if its process dies. */
const HOLD_MS = 30_000
const POLL_MS = 50
/** For each kind of counter. */
const MAX_WAITING = 1000

export interface Counter {
  readonly kind: 'address' | 'name' | 'account'
  readonly id: string
  /** For each scope, how many failures it allows. */
  readonly limits: ReadonlyMap<string, number>
}

interface Standing {
  /** The scopes that have had too many failures, each with the time at which it opens again. */
  readonly exhausted: ReadonlyMap<string, number>
  readonly open: readonly string[]
  readonly mustWait: boolean
}

/** What an attempt found in a counter. Unless it must wait, it has a place in each open scope. */
export interface Entry extends Standing {
  readonly id: string
  readonly heldUntil: number
}

function standingIn (tally: Tally | undefined, { limits }: Counter): Standing {
  const standing = { exhausted: new Map<string, number>(), open: [] as string[], mustWait: false }
  for (const [scope, limit] of limits) {
    const { failures, running } = attemptsIn(tally, scope)
    if (failures.length >= limit) {
      standing.exhausted.set(scope, failures.at(-limit) as number)
    } else {
      standing.open.push(scope)
      standing.mustWait ||= failures.length + running.length >= limit
    }
  }
  return standing
}

const hasPlace = ({ mustWait, open }: Standing): boolean => !mustWait && open.length > 0

/**
 * Failures within a sliding window. An attempt takes its place in the store before its password is checked, so parallel
 * guesses cannot outrun the limit. When attempts under way fill it, the next one waits, since they may yet succeed.
 */
export class Counters {
  readonly #tallies: Tallies
  readonly #windowMs: number
  readonly #entering = new Turns()
  readonly #wakeUps = new Map<string, () => void>()
  readonly #waiting = { address: 0, name: 0, account: 0 }

  constructor (store: Store, windowMs: number) {
    this.#tallies = new Tallies(store)
    this.#windowMs = windowMs
  }

  /** Whether this process knows of nothing that would refuse an attempt, or that is ahead of it. */
  seemsClear (counter: Counter): boolean {
    const { exhausted, mustWait } = standingIn(this.#tallies.guess(counter.id), counter)
    const isBusy = this.#entering.isTaken(counter.id) || this.#tallies.isChanging(counter.id)
    return exhausted.size === 0 && !mustWait && !isBusy
  }

  /** Waits for a place, if it must. */
  async enter (counter: Counter): Promise<Entry> {
    const { kind, id } = counter
    if (this.#waiting[kind] >= MAX_WAITING) throw tooBusy()
    const giveUpAt = performance.now() + HOLD_MS
    this.#waiting[kind]++
    return await this.#entering.take(id, async () => {
      while (performance.now() < giveUpAt) {
        const [entry] = await this.#tryToEnter([counter])
        if (entry && !entry.mustWait) return entry
        await this.#pause(id)
      }
      throw tooBusy()
    }).finally(() => this.#waiting[kind]--)
  }

  /** Enters all in one round trip, or none: two attempts that each held a part would wait for each other. */
  async enterAll (counters: readonly Counter[], alongside: readonly Edit[]): Promise<Entry[]> {
    const entries = await this.#tryToEnter(counters, alongside)
    if (!entries.some(({ mustWait }) => mustWait)) return entries
    await this.leave(entries, () => false)
    return []
  }

  /** Gives the places back. Where `hasFailed` says so, a failure takes one over. */
  async leave (
    entries: readonly Entry[],
    hasFailed: (id: string, scope: string) => boolean,
    alongside: readonly Edit[] = []
  ): Promise<void> {
    const leaving = ({ id, open, heldUntil }: Entry): Change => (tally) =>
      changed(tally, open, ({ failures, running }, scope) => ({
        failures: hasFailed(id, scope) ? [...failures, Date.now() + this.#windowMs] : failures,
        running: running.filter((_each, index) => index !== running.indexOf(heldUntil))
      }))
    const held = entries.filter(hasPlace)
    await this.#tallies.change(new Map(held.map((entry) => [entry.id, leaving(entry)])), alongside)
    for (const { id } of held) this.#wakeUps.get(id)?.()
  }

  async #tryToEnter (counters: readonly Counter[], alongside?: readonly Edit[]): Promise<Entry[]> {
    const entries = new Map<string, Entry>()
    const entering = (counter: Counter): Change => (tally) => {
      const heldUntil = Date.now() + HOLD_MS
      const entry = { ...standingIn(tally, counter), id: counter.id, heldUntil }
      entries.set(counter.id, entry)
      return hasPlace(entry)
        ? changed(tally, entry.open, ({ failures, running }) => ({ failures, running: [...running, heldUntil] }))
        : undefined
    }
    try {
      await this.#tallies.change(new Map(counters.map((counter) => [counter.id, entering(counter)])), alongside)
    } catch (error) {
      // Some of several places may have been taken. The answer need not wait for a store that is failing.
      if (counters.length > 1) this.leave([...entries.values()], () => false).catch(() => {})
      throw error
    }
    return [...entries.values()]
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
}
