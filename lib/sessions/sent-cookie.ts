import type { Write } from '../stores/combined.js'
import type { Carrier } from './carrier.js'
import { type EndedSessions, type Ending, IN_FLIGHT_MS } from './ended-sessions.js'

/** The session cookie that one request came with: what had become of it before, and what this request does to it. */
export class SentCookie {
  readonly #ended: EndedSessions
  readonly #carrier: Carrier
  #ending: Ending | undefined = undefined
  /** Whether this very request began a session in place of the cookie's. */
  isReplacedHere = false

  constructor (ended: EndedSessions, carrier: Carrier) {
    this.#ended = ended
    this.#carrier = carrier
  }

  /** Set if a login or a logout ended the cookie's session. The request was then sent before that. */
  get ending (): Ending | undefined {
    return this.#ending
  }

  /** For a request whose session the store does not have. Gives the id that a login has replaced, if there is one. */
  lookUp (): Promise<string | undefined> | undefined {
    const ids = this.#carrier.lostIds
    if (ids.length === 0) return undefined
    return this.#ended.find(ids).then((ended) => {
      this.#ending = ended?.how
      return ended?.how === 'replaced' ? ended.id : undefined
    })
  }

  /** What must be in the store before the cookie's session makes way for another. */
  replacedNote (): Write | undefined {
    const { sentId } = this.#carrier
    return sentId === undefined || this.#ending === 'signedOut' ? undefined : this.#ended.replacedNote(sentId)
  }

  /** Lets the requests that were sent before this logout be known, so that they bring back no login and no cookie. */
  async noteSignOut (rememberedMs: number): Promise<void> {
    const { sentId, resendsCookie } = this.#carrier
    const lifeMs = Math.max(rememberedMs, resendsCookie ? IN_FLIGHT_MS : 0)
    if (sentId === undefined || lifeMs === 0) return
    // The session ends in any case, so a repeated logout would have nothing left to note.
    await this.#ended.noteSignedOut(sentId, lifeMs).catch(() => this.#ended.noteSignedOut(sentId, lifeMs))
  }
}
