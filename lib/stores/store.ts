import type { UserAuthentication } from '../../types/authentication.js'
import type { Awaitable } from '../../types/common.js'
import type { LoginFailure } from '../../types/http.js'

/** Who is signed in to a session. Only a login creates one. Times are milliseconds since the epoch. */
export interface LoginRecord {
  readonly authentication: UserAuthentication
  /** The source that vouched for the user. The login counts only on chains that use it. */
  readonly source: string
  /** The user service to load the user from again. */
  readonly users?: string | undefined
  /** A keyed digest of the stored password. */
  readonly passwordStamp?: string | undefined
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
  readonly loginFailure?: LoginFailure | undefined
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

export type SessionChanges = Partial<Omit<StoredSession, 'evicted'>>

export interface SessionCap {
  readonly maximum: number
  readonly preventsLogin: boolean
  /** The key of the session that this login replaces, which does not count. */
  readonly replaces: string | undefined
}

export interface Admission {
  readonly admitted: boolean
  /** The keys of the sessions that had to make room. */
  readonly evicted: readonly string[]
}

/**
 * Where shared state lives. Each method is atomic, and no method gives back what has expired.
 * Get one from `memoryStore()`: the methods are not public API, and may change in any release.
 */
export interface Store {
  readSession (key: string): Awaitable<StoredSession | undefined>
  /** The cap counts the live logins of the same name and source. */
  createSession (key: string, session: StoredSession, cap?: SessionCap): Awaitable<Admission>
  /** Changes a session only if it still exists, so that a slow request cannot bring one back. */
  updateSession (key: string, changes: SessionChanges): Awaitable<boolean>
  moveSession (from: string, to: string): Awaitable<boolean>
  deleteSession (key: string): Awaitable<boolean>
}
