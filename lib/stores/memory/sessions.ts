import type { Admission, LoginRecord, SessionCap, Store, StoredSession } from '../store.js'
import { Pool } from './pool.js'

/** Without it, one account could fill the store and push everyone else out. */
const MAX_LOGINS_PER_USER = 1000
const OVERHEAD_BYTES = 400

const sizeOf = ({ data = '', notes, login }: StoredSession): number =>
  OVERHEAD_BYTES + 2 * (data.length + (notes.savedRequest?.length ?? 0)) + (login ? JSON.stringify(login).length : 0)

const isSignedIn = (session: StoredSession): session is StoredSession & { login: LoginRecord } => session.login !== undefined && !session.evicted

/** Strangers and users have separate pools, so that no number of the former can push out the latter. */
export function memorySessions (maxAnonymousBytes: number, maxSignedInBytes: number): Store {
  const keysByName = new Map<string, string[]>()
  const anonymous = new Pool(maxAnonymousBytes, sizeOf)
  const signedIn = new Pool(maxSignedInBytes, sizeOf, ({ login }, key) => {
    const name = login?.authentication.name ?? ''
    const rest = keysByName.get(name)?.filter((each) => each !== key)
    if (rest?.length) keysByName.set(name, rest)
    else keysByName.delete(name)
  })

  const read = (key: string): StoredSession | undefined => signedIn.get(key) ?? anonymous.get(key)
  const remove = (key: string): boolean => signedIn.delete(key) || anonymous.delete(key)

  function add (key: string, session: StoredSession): void {
    remove(key)
    if (!isSignedIn(session)) return anonymous.set(key, session)
    signedIn.set(key, session)
    const { name } = session.login.authentication
    keysByName.set(name, [key].concat(keysByName.get(name) ?? []))
  }

  /** A user's live sessions, the least recently seen first. */
  function sessionsOf (name: string): Array<{ key: string, session: StoredSession }> {
    return (keysByName.get(name) ?? [])
      .flatMap((key) => {
        const session = signedIn.peek(key)
        return session ? [{ key, session }] : []
      })
      .sort((a, b) => a.session.lastSeenAt - b.session.lastSeenAt)
  }

  function makeRoom (login: LoginRecord, cap: SessionCap | undefined): Admission {
    const { name } = login.authentication
    if (!cap) {
      const isFull = (keysByName.get(name)?.length ?? 0) >= MAX_LOGINS_PER_USER
      for (const { key } of isFull ? sessionsOf(name).slice(0, 1 - MAX_LOGINS_PER_USER) : []) remove(key)
      return { admitted: true, evicted: [] }
    }
    const rivals = sessionsOf(name).filter(({ key, session }) => key !== cap.replaces && session.login?.source === login.source)
    const surplus = rivals.slice(0, Math.max(0, rivals.length + 1 - cap.maximum))
    if (surplus.length > 0 && cap.preventsLogin) return { admitted: false, evicted: [] }
    for (const { key, session } of surplus) add(key, { ...session, evicted: true, data: undefined })
    return { admitted: true, evicted: surplus.map(({ key }) => key) }
  }

  return {
    readSession: read,
    deleteSession: remove,

    createSession (key, session, cap) {
      const admission = session.login ? makeRoom(session.login, cap) : { admitted: true, evicted: [] }
      if (admission.admitted) add(key, session)
      return admission
    },

    updateSession (key, changes) {
      const session = read(key)
      if (!session || session.evicted) return false
      const pool = session.login ? signedIn : anonymous
      pool.set(key, { ...session, ...changes })
      return true
    },

    moveSession (from, to) {
      const session = read(from)
      if (!session || session.evicted) return false
      remove(from)
      add(to, session)
      return true
    }
  }
}
