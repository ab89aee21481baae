import type { UserAuthentication } from '../../types/authentication.js'
import type { Awaitable } from '../../types/common.js'
import type { LoginFailure } from '../../types/http.js'
import type { ProviderLink } from '../authentication/authentication.js'

/** Who is signed in to a session. Only a login creates one. Times are milliseconds since the epoch. */
export interface LoginRecord {
  readonly authentication: UserAuthentication
  /** A digest of who the user is, by which their sessions are found. */
  readonly account: string
  /** The source that vouched for the user. The login counts only on chains that use it. */
  readonly source: string
  /** The user service to load the user from again. */
  readonly users?: string | undefined
  /** Set where there is no such service, but the source checked a password. */
  readonly byPassword?: boolean | undefined
  /** The name under which that service found the user, if it is not their username. */
  readonly lookupName?: string | undefined
  /** A keyed digest of the stored password. */
  readonly passwordStamp?: string | undefined
  readonly userAgent?: string | undefined
  readonly link?: ProviderLink | undefined
  /**
   * Under a cap, a login silently replaces those of the same device, so that a browser's parallel requests take one
   * place.
   */
  readonly device?: string | undefined
  readonly createdAt: number
  readonly checkedAt: number
  /** The limits of the chain on which the login happened. */
  readonly idleMs: number
  readonly endsAt: number
  readonly capped: boolean
}

/** What the filters keep in a session, apart from the application's data. */
export interface SessionNotes {
  readonly savedRequest?: string | undefined
  /** The saved request did not ask for HTML. */
  readonly isSavedByProgram?: true | undefined
  readonly loginFailure?: LoginFailure | undefined
  /** What was in the name field of the failed login, until the generated page has shown it. */
  readonly typedName?: string | undefined
  /** What the user is asked to prove, and the page that they wanted. */
  readonly stepUp?: { readonly rules: readonly object[], readonly returnTo?: string | undefined } | undefined
  /** When a step-up last sent the user to their provider, and what for. */
  readonly sentToProvider?:
    { readonly at: number, readonly multiFactor: boolean, readonly maxAgeSeconds: number } | undefined
  /** The page that the user wanted when they were led to add a second factor. */
  readonly afterEnrolment?: string | undefined
  /** Names the record of an authenticator app that awaits its first code. */
  readonly enrolment?: string | undefined
}

export interface StoredSession {
  readonly login: LoginRecord | undefined
  /** The session cap took this login's place. The record stays only so that its next request can be told. */
  readonly evicted: boolean
  readonly notes: SessionNotes
  /** The application's data, as JSON. */
  readonly data: string | undefined
  readonly lastSeenAt: number
  readonly expiresAt: number
}

/** A session that is signed in. */
export interface LiveSession {
  readonly key: string
  readonly session: StoredSession & { readonly login: LoginRecord }
}

export type SessionChanges = Partial<Omit<StoredSession, 'evicted'>>

export interface SessionCap {
  readonly maximum: number
  readonly preventsLogin: boolean
  /** The account's logins count if one of these vouched for them. */
  readonly sources: readonly string[]
  /** The key of the session that this login replaces, which does not count. */
  readonly replaces: string | undefined
}

export interface Admission {
  readonly admitted: boolean
  /** The keys of the sessions that had to make room. */
  readonly evicted: readonly string[]
}

export interface SessionStore {
  readSession (key: string): Awaitable<StoredSession | undefined>
  createSession (key: string, session: StoredSession, cap?: SessionCap): Awaitable<Admission>
  /** Changes a session only if it still exists, so that a slow request cannot bring one back. */
  updateSession (key: string, changes: SessionChanges): Awaitable<boolean>
  moveSession (from: string, to: string): Awaitable<boolean>
  deleteSession (key: string): Awaitable<boolean>
  listSessions (account: string): Awaitable<readonly LiveSession[]>
}

/** The kinds of values that a stranger can make grow. */
export const STRANGERS_KINDS: readonly string[] = ['pending', 'throttle']

/** A value's key is its kind, a colon and a digest. */
export interface ValueStore {
  readValue (key: string): Awaitable<string | undefined>
  writeValue (key: string, value: string, expiresAt: number): Awaitable<void>
  /** Writes only if the key holds `expected`. Undefined stands for no value, and an expiry in the past removes it. */
  swapValue (key: string, expected: string | undefined, value: string, expiresAt: number): Awaitable<boolean>
  /** True for one caller alone, however many race. */
  deleteValue (key: string): Awaitable<boolean>
}

/**
 * Where shared state lives. Each method is atomic, and no method gives back what has expired.
 * Get one from `memoryStore()`, `redisStore()` or `sqlStore()`: the members are not public API, and may change in any
 * release.
 */
export interface Store extends SessionStore, ValueStore {
  /** Whether it outlives the process, so that a random secret will not do. */
  readonly isShared?: boolean
  readonly timeoutMs?: number
  /** Called once by each application that uses the store. It gives what to call when that application closes. */
  start? (): Promise<() => void>
}
