import type { Edit } from '../../stores/edits.js'
import { Records } from '../../stores/records.js'
import type { Store } from '../../stores/store.js'

const DAY_MS = 86_400_000
const KNOWN_MS = 30 * DAY_MS

interface Visit {
  /** Of the last login, counted from the epoch. */
  readonly day: number
  /** The sources whose user signed in. Without it, any of the chain's. */
  readonly sources?: readonly string[]
}

/** Whether one name has signed in from one address lately. Signing in as a namesake earns no trust. */
export class Acquaintance {
  readonly #records: Records<Visit>
  readonly #id: string
  #visit: Visit | undefined = undefined
  #isRead = false

  constructor (store: Store, sources: readonly string[], username: string, network: string) {
    this.#records = new Records(store, 'known')
    this.#id = JSON.stringify([sources, username, network])
  }

  /** Lets the read share the round trip of other edits. */
  reading (): Edit {
    this.#isRead = true
    return this.#records.edit(this.#id, undefined, (visit) => {
      this.#visit = visit
      return undefined
    })
  }

  async read (): Promise<void> {
    if (!this.#isRead) this.#visit = await this.#records.get(this.#id)
  }

  /** False until the store has said otherwise. */
  isKnownTo (source: string): boolean {
    return this.#visit !== undefined && (this.#visit.sources?.includes(source) ?? true)
  }

  /** What a login must write, which is nothing after the first of a day. */
  notingLogin (source: string): Edit[] {
    const day = Math.floor(Date.now() / DAY_MS)
    if (this.#visit?.day === day && this.#visit.sources?.includes(source)) return []
    return [this.#records.edit(this.#id, this.#visit, (visit) => ({
      value: { day, sources: [...new Set([...(visit?.sources ?? []), source])] },
      expiresAt: Date.now() + KNOWN_MS
    }))]
  }
}
