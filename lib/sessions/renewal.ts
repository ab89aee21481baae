import { NO_NOTES } from '../stores/session-format.js'
import { SessionId, shardOf } from '../stores/session-id.js'
import type { Admission, LoginRecord, SessionCap, SessionNotes, Store, StoredSession } from '../stores/store.js'
import type { CarriedSession, Carrier } from './carrier.js'
import { lifetimeOf, type SessionPolicy } from './policy.js'
import { type KeptSession, Replacement } from './replacement.js'
import type { SentCookie } from './sent-cookie.js'

type Cap = Omit<SessionCap, 'replaces'>

interface Manner {
  readonly keepData: boolean
  readonly cap?: Cap | undefined
  /** Whether requests with the earlier cookie must leave the new one alone. */
  readonly isNoted: boolean
}

/** What a renewal needs of the request's session. */
export interface Renewable extends CarriedSession {
  readonly carrier: Carrier
  readonly sent: SentCookie
  readonly notes: SessionNotes
  note (changes: SessionNotes): void
  /** Goes on with this session. Without one, the client keeps its cookie, and nothing more is written. */
  become (session: KeptSession | undefined): void
}

/** Those that say where the browser is on its way to. */
function notesAcrossLogin ({ savedRequest, sentToProvider, afterEnrolment }: SessionNotes): SessionNotes {
  const kept = Object.entries({ savedRequest, sentToProvider, afterEnrolment }).filter(([, note]) => note)
  return kept.length > 0 ? Object.fromEntries(kept) : NO_NOTES
}

/** Gives one request's session a new id at a login or a logout, and can take a login back until the reply has left. */
export class Renewal {
  readonly #session: Renewable
  readonly #store: Store
  readonly #policy: SessionPolicy
  #isRenewed = false
  #ofLogin: Replacement | undefined = undefined
  #undoRest: (() => Promise<void>) | undefined = undefined

  constructor (session: Renewable, store: Store, policy: SessionPolicy) {
    this.#session = session
    this.#store = store
    this.#policy = policy
  }

  /** Replaces the session with a signed-in one, unless the cap refuses. */
  signIn (login: LoginRecord, cap: Cap | undefined): Promise<Admission> {
    // What one user left in a session is not for the next.
    const previous = this.#session.stored?.login
    const isSameUser = !previous || (previous.account === login.account && previous.source === login.source)
    return this.#replaceAtLogin(login.authentication.rememberMe, login, isSameUser, cap)
  }

  /** For a step-up: the same login, with all that its session holds, under a new id. */
  goOnWith (login: LoginRecord, cap: Cap | undefined): Promise<Admission> {
    const { stepUp, ...notes } = this.#session.notes
    return this.#replaceUndoably(this.#successor(login, true, notes), { keepData: true, cap, isNoted: true })
  }

  /** For a login that is kept elsewhere: the id must change all the same. */
  async afterLogin (isRemembered: boolean): Promise<void> {
    if (!this.#isRenewed && this.#session.stored) await this.#replaceAtLogin(isRemembered, undefined, true)
  }

  /** For a login that a gate holds: a new session to which nobody is signed in. */
  async beforeHeldLogin (keepData: boolean): Promise<void> {
    const { enrolment } = this.#session.notes
    await this.#replaceAtLogin(false, undefined, keepData)
    // A user who took too long to add their app has scanned its key already. It opens for their account alone.
    if (enrolment !== undefined) this.#session.note({ enrolment })
  }

  /** Takes this request's login back, as far as the store allows. */
  async undoLogin (): Promise<void> {
    const replacement = this.#ofLogin
    if (!replacement) return
    this.#ofLogin = undefined
    this.#session.become(await replacement.undo())
    this.#isRenewed = false
  }

  /** A login stands only once its reply's own write has succeeded. */
  onCommitFailure (undo: () => Promise<void>): void {
    this.#undoRest = undo
  }

  /** The reply cannot leave as it was meant to. It makes no promise if there is no login to take back. */
  abandonLogin (): Promise<void> | undefined {
    const undo = this.#undoRest
    this.#undoRest = undefined
    return undo?.()
  }

  /** The session has ended, and its login with it. */
  forgetLogin (): void {
    this.#ofLogin = undefined
    this.#undoRest = undefined
  }

  /** Ends the login, and keeps the application's data. */
  async signOutKeepingData (): Promise<void> {
    if (!this.#session.stored) return
    const successor = this.#successor(undefined, true, NO_NOTES)
    // A store that is full can still delete, and the login matters more than the data.
    await this.#replace(this.#newReplacement(), successor, { keepData: true, isNoted: false })
      .catch(() => this.#session.end({ clearCookie: true }))
  }

  #replaceAtLogin (
    isRemembered: boolean,
    login: LoginRecord | undefined,
    isSameUser: boolean,
    cap?: Cap
  ): Promise<Admission> {
    const keepData = isSameUser && !this.#policy.dropsDataAtLogin
    const successor = this.#successor(login, keepData, notesAcrossLogin(this.#session.notes))
    // The parallel requests of a remembered browser all sign in by themselves.
    return this.#replaceUndoably(successor, { keepData, cap, isNoted: !isRemembered })
  }

  async #replaceUndoably (successor: StoredSession, manner: Manner): Promise<Admission> {
    const replacement = this.#newReplacement()
    this.#ofLogin = replacement
    try {
      const admission = await this.#replace(replacement, successor, manner)
      if (!admission.admitted) this.#ofLogin = undefined
      return admission
    } catch (error) {
      await this.undoLogin()
      throw error
    }
  }

  async #replace (
    replacement: Replacement,
    stored: StoredSession,
    { keepData, cap, isNoted }: Manner
  ): Promise<Admission> {
    const { sent } = this.#session
    const { login } = stored
    const proposed = SessionId.random(login && shardOf(login.account))
    const admission = await replacement.replace(proposed, stored, cap, isNoted ? sent.replacedNote() : undefined)
    if (!admission.admitted) return admission
    sent.isReplacedHere = true

    const id = await replacement.takeOver(proposed, { keepData, signedIn: login !== undefined })
    this.#session.become({ id, stored })
    this.#isRenewed = true
    return admission
  }

  #newReplacement (): Replacement {
    const { storedId: id, stored, carrier } = this.#session
    return new Replacement(this.#store, carrier, id && stored && { id, stored })
  }

  #successor (login: LoginRecord | undefined, keepData: boolean, notes: SessionNotes): StoredSession {
    const { carrier, stored } = this.#session
    const data = keepData ? carrier.data(stored?.data) : undefined
    return { login, evicted: false, notes, data, ...lifetimeOf(login, this.#policy) }
  }
}
