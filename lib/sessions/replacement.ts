import { replaceSession, type Write } from '../stores/combined.js'
import type { SessionId } from '../stores/session-id.js'
import type { Admission, SessionCap, Store, StoredSession } from '../stores/store.js'
import type { Carrier } from './carrier.js'
import { endAlternatives } from './several-cookies.js'

export interface KeptSession {
  readonly id: SessionId
  readonly stored: StoredSession
}

/**
 * Puts a new session in the place of a request's own.
 * A call that failed may have taken effect, so each step is noted before it is made.
 */
export class Replacement {
  readonly #store: Store
  readonly #carrier: Carrier
  readonly #previous: KeptSession | undefined
  readonly #created: string[] = []
  #mayHaveDeleted = false
  #mayHaveSwitched = false

  constructor (store: Store, carrier: Carrier, previous: KeptSession | undefined) {
    this.#store = store
    this.#carrier = carrier
    this.#previous = previous
  }

  /** Stores the new session and ends the earlier one, unless the cap refuses. */
  async replace (
    { key }: SessionId,
    session: StoredSession,
    cap: Omit<SessionCap, 'replaces'> | undefined,
    note: Write | undefined
  ): Promise<Admission> {
    const previous = this.#previous?.id.key
    this.#created.push(key)
    this.#mayHaveDeleted = true
    const succession = { key, session, cap: cap && { ...cap, replaces: previous }, previous, note }
    return await replaceSession(this.#store, succession)
  }

  /** Gives the client the new session, and returns the id that it really took. */
  async takeOver (proposed: SessionId, next: { keepData: boolean, signedIn: boolean }): Promise<SessionId> {
    await endAlternatives(this.#store, this.#carrier)
    this.#mayHaveSwitched = true
    const id = await this.#carrier.switchTo(proposed, next)
    if (id === proposed) return id
    this.#created.push(id.key)
    await this.#store.moveSession(proposed.key, id.key)
    return id
  }

  /**
   * Returns the earlier session, if it is in force again.
   * It never rejects: the client does not get the new id in any case.
   */
  async undo (): Promise<KeptSession | undefined> {
    const [, restored] = await Promise.allSettled([
      Promise.allSettled(this.#created.map(async (key) => await this.#store.deleteSession(key))),
      this.#restore()
    ])
    return restored.status === 'fulfilled' ? restored.value : undefined
  }

  async #restore (): Promise<KeptSession | undefined> {
    const previous = this.#previous
    if (this.#mayHaveSwitched && !await this.#carrier.switchBack()) return undefined
    if (!previous || !this.#mayHaveDeleted) return previous
    // A login is never written again: it may have been revoked meanwhile.
    if (previous.stored.login) return undefined
    await this.#store.createSession(previous.id.key, previous.stored)
    return previous
  }
}
