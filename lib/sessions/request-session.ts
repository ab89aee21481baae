import type { Awaitable } from '../../types/common.js'
import { NO_NOTES } from '../stores/session-format.js'
import type { Admission, LoginRecord, SessionCap, SessionChanges, SessionNotes, Store, StoredSession } from '../stores/store.js'
import { andThen, isThenable, orElse } from '../support/awaitable.js'
import type { Carrier } from './carrier.js'
import { DEFAULT_IDLE_MS, type SessionPolicy } from './policy.js'
import { SessionId, shardOf } from './session-id.js'

type Cap = Omit<SessionCap, 'replaces'>

const MAX_TOUCH_INTERVAL_MS = 60_000

let lastTick = 0

/** The time, with a fraction that keeps requests within one millisecond in order for the session cap. */
function tick (): number {
  const now = Date.now()
  return lastTick = Math.floor(lastTick) === now ? Math.min(lastTick + 0.001, now + 0.999) : now
}

/** One request's view of its session. It only ever creates under a fresh id, and otherwise updates what still exists. */
export class RequestSession {
  readonly carrier: Carrier
  readonly #store: Store
  readonly #policy: SessionPolicy
  #id: SessionId | undefined = undefined
  /** What the store holds under the id. Missing until the session is first written. */
  #stored: StoredSession | undefined = undefined
  #notes = NO_NOTES
  #required = false
  #alwaysRequired = false
  #renewed = false
  #isTouched = false
  #keepsDataAtLogin = true
  /** A write failed, or the session ended elsewhere: the error's own reply must not try again. */
  #closed = false

  constructor (store: Store, policy: SessionPolicy, carrier: Carrier) {
    this.#store = store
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

  get notes (): SessionNotes {
    return this.#notes
  }

  /** Whether the filters may rely on a session here. Under `never`, only the application starts one. */
  get isAvailable (): boolean {
    return this.#policy.creation !== 'never' || this.#stored !== undefined
  }

  load (): Awaitable<void> {
    const id = this.carrier.presented
    if (!id) return
    const stored = this.#store.readSession(id.key)
    return isThenable(stored) ? stored.then(this.#adopt.bind(this)) : this.#adopt(stored)
  }

  #adopt (stored: StoredSession | undefined): Awaitable<void> {
    if (!stored) return this.carrier.unknown()
    if (stored.login) this.carrier.confirmed()
    this.#id = this.carrier.presented
    this.#stored = stored
    this.#notes = stored.notes
  }

  /** The id, whether or not the session will be stored. */
  id (): SessionId {
    return this.#id ??= this.carrier.begin()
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

  /** Moves the idle limit on. That is a write, so it is rare unless the session cap needs the exact order. */
  touch (): Awaitable<void> {
    const stored = this.#stored
    if (!stored || stored.evicted || this.#isTouched) return
    const interval = stored.login?.capped ? -1 : Math.min(MAX_TOUCH_INTERVAL_MS, this.#idleMs(stored.login) / 10, (this.#policy.idleMs ?? Infinity) / 10)
    if (Date.now() - stored.lastSeenAt > interval) return this.update(this.#lifetime(stored.login))
  }

  /** Stores a login that was checked again. The time goes along, which spares `touch` a write of its own. */
  refresh (login: LoginRecord): Awaitable<void> {
    this.#isTouched = true
    return this.update({ login, ...this.#lifetime(login) })
  }

  update (changes: SessionChanges): Awaitable<void> {
    const id = this.storedId
    return id && andThen(this.#store.updateSession(id.key, changes), (exists) => {
      if (exists) this.#stored = this.#stored && { ...this.#stored, ...changes }
      else this.#closed = true
    })
  }

  dropDataAtLogin (): void {
    this.#keepsDataAtLogin = false
  }

  /** Replaces the session with a signed-in one under a new id, unless the cap refuses. */
  signIn (login: LoginRecord, cap: Cap | undefined): Promise<Admission> {
    // What one user left in a session is not for the next.
    const previous = this.#stored?.login
    const isSameUser = !previous || (previous.account === login.account && previous.source === login.source)
    return this.#replace(login, this.#keepsDataAtLogin && isSameUser, this.#notesAfterLogin, cap)
  }

  /** For a login that is kept elsewhere: the id must change all the same. */
  async renewAfterLogin (): Promise<void> {
    if (!this.#renewed && this.#stored) await this.#replace(undefined, this.#keepsDataAtLogin, this.#notesAfterLogin)
  }

  /** Ends the login, and keeps the application's data under a new id. */
  async signOutKeepingData (): Promise<void> {
    // A store that is full can still delete, and the login matters more than the data.
    if (this.#stored) await this.#replace(undefined, true, NO_NOTES).catch(() => this.end({ clearCookie: true }))
  }

  async end ({ clearCookie }: { clearCookie: boolean }): Promise<void> {
    const id = this.storedId
    if (id) await this.#store.deleteSession(id.key)
    this.#id = this.#stored = undefined
    this.#notes = NO_NOTES
    this.#required = this.#closed = false
    await this.carrier.drop(clearCookie)
    if (this.#alwaysRequired) this.require()
  }

  /** The application asked for a new id. The login moves along, if it still exists. */
  async moveTo (id: SessionId): Promise<void> {
    const from = this.storedId
    this.#id = id
    this.#required = true
    if (!from) return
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
      return this.update({ ...notes !== stored.notes && { notes }, ...data !== stored.data && { data } })
    }
    if (!this.#required && data === undefined) return
    const id = this.id()
    const session = { login: undefined, evicted: false, notes, data, ...this.#lifetime(undefined) }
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
      throw error
    })
  }

  async #replace (login: LoginRecord | undefined, keepData: boolean, notes: SessionNotes, cap?: Cap): Promise<Admission> {
    const previous = this.storedId
    const proposed = SessionId.random(login && shardOf(login.account))
    const session = { login, evicted: false, notes, data: keepData ? this.carrier.data(this.#stored?.data) : undefined, ...this.#lifetime(login) }

    const admission = await this.#store.createSession(proposed.key, session, cap && { ...cap, replaces: previous?.key })
    if (!admission.admitted) return admission
    if (previous) await this.#store.deleteSession(previous.key)
    const id = await this.carrier.switchTo(proposed, { keepData, signedIn: login !== undefined })
    if (id !== proposed) await this.#store.moveSession(proposed.key, id.key)

    this.#id = id
    this.#stored = session
    this.#notes = notes
    this.#renewed = true
    this.#closed = false
    return admission
  }

  get #notesAfterLogin (): SessionNotes {
    const { savedRequest } = this.#notes
    return savedRequest === undefined ? NO_NOTES : { savedRequest }
  }

  #idleMs (login: LoginRecord | undefined): number {
    return login?.idleMs ?? this.#policy.idleMs ?? DEFAULT_IDLE_MS
  }

  #lifetime (login: LoginRecord | undefined): { lastSeenAt: number, expiresAt: number } {
    return { lastSeenAt: tick(), expiresAt: Math.min(Date.now() + this.#idleMs(login), login?.endsAt ?? Infinity) }
  }
}
