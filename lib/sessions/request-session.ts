import type { FastifyRequest } from 'fastify'
import type { Awaitable } from '../../types/common.js'
import { NO_NOTES } from '../stores/session-format.js'
import { SessionId } from '../stores/session-id.js'
import type { LoginRecord, SessionChanges, SessionNotes, Store, StoredSession } from '../stores/store.js'
import { andThen, isThenable, orElse } from '../support/awaitable.js'
import type { Carrier } from './carrier.js'
import type { EndedSessions } from './ended-sessions.js'
import { isActivity, isDueForTouch, lifetimeOf, type SessionPolicy } from './policy.js'
import { type Renewable, Renewal } from './renewal.js'
import type { KeptSession } from './replacement.js'
import { SentCookie } from './sent-cookie.js'
import { readLiveOne } from './several-cookies.js'

/**
 * One request's view of its session. It only ever creates under a fresh id, and otherwise updates what still exists.
 */
export class RequestSession implements Renewable {
  readonly carrier: Carrier
  readonly sent: SentCookie
  readonly #request: FastifyRequest
  readonly #store: Store
  readonly #policy: SessionPolicy
  #id: SessionId | undefined = undefined
  /** What the store holds under the id. Missing until the session is first written. */
  #stored: StoredSession | undefined = undefined
  #notes = NO_NOTES
  #required = false
  #alwaysRequired = false
  #isTouched = false
  #renewal: Renewal | undefined = undefined
  /** A write failed, or the session ended elsewhere: the error's own reply must not try again. */
  #closed = false

  constructor (
    { store, ended }: { store: Store, ended: EndedSessions },
    policy: SessionPolicy,
    request: FastifyRequest,
    carrier: Carrier
  ) {
    this.#request = request
    this.#store = store
    this.sent = new SentCookie(ended, carrier)
    this.#policy = policy
    this.carrier = carrier
  }

  get stored (): StoredSession | undefined {
    return this.#stored
  }

  /** The id of a session that the store has. */
  get storedId (): SessionId | undefined {
    return this.#stored && this.#id
  }

  /** Made on first use, since few requests sign in or out. */
  get renewal (): Renewal {
    this.#renewal ??= new Renewal(this, this.#store, this.#policy)
    return this.#renewal
  }

  get notes (): SessionNotes {
    return this.#notes
  }

  /** Whether the filters may rely on a session here. Under `never`, only the application starts one. */
  get isAvailable (): boolean {
    return this.#policy.creation !== 'never' || this.#stored !== undefined
  }

  /**
   * The client was given another cookie a moment ago. This session has an id, for a form's token, but is never stored.
   */
  get isReplaced (): boolean {
    return this.sent.ending === 'replaced' && this.#closed
  }

  load (): Awaitable<void> {
    const id = this.carrier.presented
    if (!id) return this.#findEnding()
    const stored = this.carrier.alternatives.length > 0
      ? readLiveOne(this.#store, this.carrier)
      : this.#store.readSession(id.key)
    return isThenable(stored) ? stored.then(this.#adopt.bind(this)) : this.#adopt(stored)
  }

  #adopt (stored: StoredSession | undefined): Awaitable<void> {
    if (!stored) return andThen(this.carrier.unknown(), this.#findEnding.bind(this))
    if (stored.login) this.carrier.confirmed()
    this.#id = this.carrier.presented
    this.#stored = stored
    this.#notes = stored.notes
  }

  #findEnding (): Promise<void> | undefined {
    return this.sent.lookUp()?.then((replacedId) => {
      if (replacedId === undefined) return
      // Another id than the old one, so that no token from before the login is good again.
      this.#id = new SessionId(`${replacedId}~`)
      this.#closed = true
    })
  }

  /** Lets a replaced session go by the id in its cookie, whose token a single-page app holds. */
  keepLapsedId (): void {
    if (this.isReplaced) this.#id = this.carrier.presented ?? this.#id
  }

  /** The id, whether or not the session will be stored. */
  id (): SessionId {
    this.#id ??= this.carrier.begin()
    return this.#id
  }

  /** Makes sure that the session exists after this reply. */
  require (): SessionId | undefined {
    if (!this.isAvailable) return undefined
    this.#required = true
    return this.id()
  }

  /** Like `require`, and begins another if this one ends. */
  requireAlways (): void {
    this.#alwaysRequired = true
    this.require()
  }

  note (changes: SessionNotes): void {
    if (this.require()) this.#notes = { ...this.#notes, ...changes }
  }

  /** Moves the idle limit on. */
  touch (): Awaitable<void> {
    const stored = this.#stored
    if (!stored || stored.evicted || this.#isTouched) return
    if (isDueForTouch(stored, this.#policy) && isActivity(this.#request)) {
      return this.update(lifetimeOf(stored.login, this.#policy))
    }
  }

  isKeptAlive (): Awaitable<boolean> {
    const id = this.storedId
    if (!id || !isActivity(this.#request)) return false
    // The handler has done its work, and a cookie that is not renewed is no reason to hide that.
    return orElse(() => andThen(this.#store.readSession(id.key), (now) => now?.evicted === false), () => false)
  }

  /** Stores a login that was checked again. The time goes along, which spares `touch` a write of its own. */
  refresh (login: LoginRecord): Awaitable<void> {
    this.#isTouched = true
    return this.update({ login, ...isActivity(this.#request) && lifetimeOf(login, this.#policy) })
  }

  update (changes: SessionChanges): Awaitable<void> {
    const id = this.storedId
    return id && andThen(this.#store.updateSession(id.key, changes), (exists) => {
      if (exists) this.#stored = this.#stored && { ...this.#stored, ...changes }
      else this.#closed = true
    })
  }

  become (session: KeptSession | undefined): void {
    this.#id = session?.id
    this.#stored = session?.stored
    this.#notes = session?.stored.notes ?? NO_NOTES
    this.#closed = !session
  }

  async end ({ clearCookie }: { clearCookie: boolean }): Promise<void> {
    const id = this.storedId
    if (id) await this.#store.deleteSession(id.key)
    this.become(undefined)
    this.#required = false
    this.#closed = false
    this.#renewal?.forgetLogin()
    await this.carrier.drop(clearCookie)
    if (this.#alwaysRequired) this.require()
  }

  /** The application asked for a new id. The login moves along, if it still exists. */
  async moveTo (id: SessionId): Promise<void> {
    const from = this.storedId
    this.#id = id
    this.#required = true
    if (!from) return
    this.sent.isReplacedHere = true
    const note = this.#stored?.login && this.sent.replacedNote()
    if (note) await this.#store.writeValue(note.key, note.value, note.expiresAt)
    if (await this.#store.moveSession(from.key, id.key)) this.carrier.issue(id)
    else this.#closed = true
  }

  /** Reads the application's data again. */
  async reload (): Promise<void> {
    const id = this.storedId
    if (id) this.#stored = await this.#store.readSession(id.key) ?? this.#stored
  }

  /** Writes what changed. */
  flush (): Awaitable<void> {
    if (this.#closed) return
    const stored = this.#stored
    const notes = this.#notes
    const data = this.carrier.data(stored?.data)
    if (stored) {
      if (notes === stored.notes && data === stored.data) return
      // A full store drops the guest who was seen longest ago.
      const seen = !stored.login && isActivity(this.#request) && lifetimeOf(undefined, this.#policy)
      return this.update({ ...notes !== stored.notes && { notes }, ...data !== stored.data && { data }, ...seen })
    }
    if (!this.#required && data === undefined) return
    const id = this.id()
    const session = { login: undefined, evicted: false, notes, data, ...lifetimeOf(undefined, this.#policy) }
    return andThen(this.#store.createSession(id.key, session), () => {
      this.#stored = session
      this.carrier.issue(id)
    })
  }

  /** The reply waits for this, so that the next request finds what this one wrote. */
  commit (): Awaitable<void> {
    const isAsFound = this.#stored ? this.#notes === this.#stored.notes : !this.#required
    return this.#closed || (isAsFound && this.carrier.isUntouched) ? undefined : this.#write()
  }

  #write (): Awaitable<void> {
    return orElse(() => andThen(this.flush(), () => this.#closed ? undefined : this.carrier.finish(this)), (error) => {
      this.#closed = true
      return this.#undoAndThrow(error)
    })
  }

  #undoAndThrow (error: unknown): Promise<never> {
    const undoing = this.#renewal?.abandonLogin()
    if (!undoing) throw error
    return undoing.then(() => {
      this.#closed = true
      throw error
    })
  }
}
