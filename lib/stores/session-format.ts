// A session as the fields of a row or a hash. docs/formats.md describes them.
import { LRUCache } from 'lru-cache'
import { parseFrozen } from '../support/plain-data.js'
import type { LoginRecord, SessionChanges, SessionNotes, StoredSession } from './store.js'

const SESSION_VERSION = 1

/** Parsing is much of what a read costs. The key is the whole text that the store has just given, so none is stale. */
const parsed = new LRUCache<string, object>({
  max: 1000,
  maxSize: 2 ** 21,
  sizeCalculation: (_value, json) => json.length
})

/** Texts are JSON, and are missing where there is no value. */
export interface SessionFields {
  readonly version: number
  readonly login: string | undefined
  readonly evicted: boolean
  readonly notes: string | undefined
  readonly data: string | undefined
  readonly lastSeenAt: number
  readonly expiresAt: number
}

const jsonOf = (value: object | undefined): string | undefined => {
  const json = JSON.stringify(value)
  return json === '{}' ? undefined : json
}

export const encodeSession = (session: StoredSession): SessionFields =>
  ({ ...session, version: SESSION_VERSION, login: jsonOf(session.login), notes: jsonOf(session.notes) })

/** A field that is present and undefined is to be removed. */
export const encodeChanges = ({ login, notes, ...rest }: SessionChanges): Partial<SessionFields> =>
  ({ ...rest, ...login && { login: jsonOf(login) }, ...notes && { notes: jsonOf(notes) } })

/**
 * A record that cannot be read is a fault of the store's, and never a stranger's session.
 * It is frozen throughout, since requests may share it.
 */
export function decodeSession ({
  version,
  login,
  notes,
  evicted,
  data,
  lastSeenAt,
  expiresAt
}: SessionFields): StoredSession {
  if (version !== SESSION_VERSION) throw new Error('A stored session was written by a later release')
  return Object.freeze({
    login: parse<LoginRecord>(login),
    notes: parse<SessionNotes>(notes) ?? NO_NOTES,
    evicted,
    data,
    lastSeenAt,
    expiresAt
  })
}

export const NO_NOTES: SessionNotes = Object.freeze({})

function parse<T extends object> (json: string | undefined): T | undefined {
  if (json === undefined) return undefined
  const known = parsed.get(json)
  if (known) return known as T
  try {
    const value = parseFrozen(json) as T
    parsed.set(json, value)
    return value
  } catch {
    // The parser's message would quote the record.
    throw new Error('A stored session is damaged')
  }
}
