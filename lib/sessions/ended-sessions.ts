import type { Awaitable } from '../../types/common.js'
import type { Write } from '../stores/combined.js'
import { Records } from '../stores/records.js'
import type { Store } from '../stores/store.js'
import { andThen } from '../support/awaitable.js'

/** For how long after a login a request may still arrive with the cookie from before it. */
export const IN_FLIGHT_MS = 60_000

/** `replaced`: the browser was sent a new cookie. */
export type Ending = 'replaced' | 'signedOut'

/** The ids of sessions that a login or a logout ended. A request that still carries one was sent before that. */
export class EndedSessions {
  readonly #records: Records<{ readonly how: Ending }>

  constructor (store: Store) {
    this.#records = new Records(store, 'ended')
  }

  replacedNote (id: string): Write {
    return this.#records.writing(id, { how: 'replaced' }, Date.now() + IN_FLIGHT_MS)
  }

  noteSignedOut (id: string, lifeMs: number): Promise<void> {
    return this.#records.put(id, { how: 'signedOut' }, Date.now() + lifeMs)
  }

  howEnded (id: string): Awaitable<Ending | undefined> {
    return andThen(this.#records.read(id), (ended) => ended?.how)
  }

  /** The first of the ids that is known to have ended. */
  async find (ids: readonly string[]): Promise<{ readonly id: string, readonly how: Ending } | undefined> {
    for (const id of ids) {
      const how = await this.howEnded(id)
      if (how) return { id, how }
    }
    return undefined
  }
}
