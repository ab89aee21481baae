import { LRUCache } from 'lru-cache'
import { applyEdits, type Edit } from '../../stores/edits.js'
import { Records } from '../../stores/records.js'
import type { Store } from '../../stores/store.js'
import { Turns } from '../../support/turns.js'
import { expiryOf, type Tally } from './tally.js'

const MAX_REMEMBERED = 3000

/** Gives undefined to leave the tally alone. Of its calls, the last one was with what the store really held. */
export type Change = (tally: Tally | undefined) => Tally | undefined

/** The tallies in the store. What was last seen of one spares a read before the next swap, and decides nothing. */
export class Tallies {
  readonly #store: Store
  readonly #records: Records<Tally>
  readonly #lastSeen = new LRUCache<string, Tally>({ max: MAX_REMEMBERED })
  /** Only processes contend for a swap, and not every request. */
  readonly #writing = new Turns()

  constructor (store: Store) {
    this.#store = store
    this.#records = new Records(store, 'throttle')
  }

  guess (id: string): Tally | undefined {
    const tally = this.#lastSeen.get(id)
    return tally && expiryOf(tally) > Date.now() ? tally : undefined
  }

  isChanging (id: string): boolean {
    return this.#writing.isTaken(id)
  }

  /** The edits `alongside` share the round trip. */
  change (changes: ReadonlyMap<string, Change>, alongside: readonly Edit[] = []): Promise<void> {
    return this.#writing.take([...changes.keys()], async () => {
      const results = new Map<string, Tally | undefined>()
      const edits = [...changes].map(([id, change]) => this.#records.edit(id, this.guess(id), (before) => {
        const after = change(before)
        results.set(id, after ?? before)
        return after && { value: after, expiresAt: expiryOf(after) }
      }))
      await applyEdits(this.#store, [...edits, ...alongside])
      for (const [id, tally] of results) {
        if (tally && expiryOf(tally) > Date.now()) this.#lastSeen.set(id, tally)
        else this.#lastSeen.delete(id)
      }
    })
  }
}
