import { tooBusy, unavailable } from '../errors/refusals.js'
import { Turns } from '../support/turns.js'
import type { AccountKey, Fact, FactStore } from './store/store.js'

const VERSION = 1
const MAX_SWAPS = 50

/** Without `next`, the fact stays as it is. Null removes it. */
export interface Change<Value, Result> {
  readonly next?: Value | null
  readonly result: Result
}

/** A fact that cannot be read may be an enrolment, so it never counts as absent. */
export function valueOf<Value> (fact: Fact | undefined): Value | undefined {
  if (!fact) return undefined
  try {
    const { v, ...value } = JSON.parse(fact.value) as { v: unknown }
    if (v === VERSION) return value as Value
  } catch {
    // The parser's message would quote the value.
  }
  const cause = new Error('A fact of an account is damaged, or was written by a later release')
  throw unavailable('FST_SEC_STORE_UNAVAILABLE', cause)
}

/** Changes facts atomically, whichever process changes them too. */
export class Facts {
  readonly #store: FactStore
  readonly #turns = new Turns()

  constructor (store: FactStore) {
    this.#store = store
  }

  /** `decide` may be called again. Only the result of a change that was stored is given. */
  change<Value extends object, Result> (
    account: AccountKey,
    kind: string,
    decide: (held: Value | undefined) => Change<Value, Result>
  ): Promise<Result> {
    return this.#swap(account, kind, (fact) => decide(valueOf<Value>(fact)))
  }

  /** Works on a damaged fact too. */
  remove (account: AccountKey, kind: string): Promise<void> {
    return this.#swap(account, kind, () => ({ next: null, result: undefined }))
  }

  #swap<Result> (
    { source, username }: AccountKey,
    kind: string,
    decide: (held: Fact | undefined) => Change<object, Result>
  ): Promise<Result> {
    const account = { source, username }
    return this.#turns.take(JSON.stringify([source, username, kind]), async () => {
      for (let swaps = 0; swaps < MAX_SWAPS; swaps++) {
        const facts = await this.#store.readFacts(account)
        const held = facts.find((fact) => fact.username === username && fact.kind === kind)
        const { next, result } = decide(held)
        if (next === undefined || (next === null && !held)) return result
        const value = next === null ? undefined : JSON.stringify({ v: VERSION, ...next })
        if (await this.#store.swapFact(account, kind, held?.revision, value)) return result
      }
      throw tooBusy()
    })
  }
}
