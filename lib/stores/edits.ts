import { tooBusy } from '../errors/refusals.js'
import { type Expiring, type Swap, swapValues } from './combined.js'
import type { Store } from './store.js'

const MAX_ROUNDS = 100

export interface Edit {
  readonly key: string
  /** What the key is likely to hold. A wrong guess costs a round trip, and decides nothing. */
  readonly guess: string | undefined
  /** Gives undefined to leave the value alone. Of its calls, the last one was with what the store really held. */
  change (held: string | undefined): Expiring | undefined
}

const swapOf = (edit: Edit, expected: string | undefined): Swap & { readonly edit: Edit } =>
  ({ edit, key: edit.key, expected, next: edit.change(expected) })

/** Changes several values, each of them atomically. If the guesses are right, they can share one round trip. */
export async function applyEdits (store: Store, edits: readonly Edit[]): Promise<void> {
  let swaps = edits.map((edit) => swapOf(edit, edit.guess))
  for (let round = 0; swaps.length > 0; round++) {
    if (round === MAX_ROUNDS) throw tooBusy()
    const outcomes = await swapValues(store, swaps)
    swaps = swaps
      .flatMap(({ edit }, at) => {
        const outcome = outcomes[at]
        return outcome === true ? [] : [swapOf(edit, outcome)]
      })
      .filter(({ next }) => next)
  }
}
