import { batched } from '../../support/batches.js'
import type { Shortcuts } from '../combined.js'
import { decodeSession, encodeChanges, encodeSession, type SessionFields } from '../session-format.js'
import { shardOf } from '../session-id.js'
import type { Admission, LiveSession, LoginRecord, SessionCap, SessionStore, StoredSession } from '../store.js'
import type { Connection, Keys } from './connection.js'
import type { OneServer } from './one-server.js'
import { CREATE, DELETE, FIELDS, instant, LIST, MOVE, REPLACE, UPDATE } from './scripts.js'

type Reply = ReadonlyArray<string | null>
type Field = [name: string, value: string]

const NAMES = { version: 'v', login: 'login', notes: 'notes', data: 'data', lastSeenAt: 'seen' } as const

/** The members that are present, as fields. One without a value is empty, which no JSON is. */
function fieldsOf (members: Partial<SessionFields>): Field[] {
  const fields = (Object.keys(NAMES) as Array<keyof typeof NAMES>).filter((member) => member in members)
    .map((member): Field => [NAMES[member], String(members[member] ?? '')])
  return members.expiresAt === undefined ? fields : [...fields, ['expires', instant(members.expiresAt)]]
}

/** What the scripts need of a login, so that they never parse one. */
const labelsOf = ({ account, source, device = '' }: LoginRecord): Field[] => [
  ['account', account],
  ['source', source],
  ['device', device]
]

const capOf = (cap: SessionCap | undefined, login: LoginRecord | undefined): string =>
  cap ? JSON.stringify({ ...cap, device: login?.device }) : ''

function sessionOf (reply: unknown): StoredSession | undefined {
  const [version, login, evicted, notes, data, seen, expires] = reply as Reply
  if (version === null) return undefined
  const session = decodeSession({
    version: Number(version),
    login: login ?? undefined,
    evicted: evicted !== null,
    notes: notes ?? undefined,
    data: data ?? undefined,
    lastSeenAt: Number(seen),
    expiresAt: Number(expires)
  })
  // The server's clock may be behind ours.
  return session.expiresAt > Date.now() ? session : undefined
}

const admissionOf = (evicted: unknown): Admission =>
  Array.isArray(evicted) ? { admitted: true, evicted: evicted as string[] } : { admitted: false, evicted: [] }

export function redisSessions (
  connection: Connection,
  oneServer: OneServer,
  prefix: string
): SessionStore & Pick<Shortcuts, 'replaceSession'> {
  const sessionAt = (key: string): string => `${prefix}{${shardOf(key)}}:session:${key}`
  const indexAt = (account: string): string => `${prefix}{${shardOf(account)}}:account:${account}`

  /** The keys and arguments of CREATE. */
  function creating (key: string, session: StoredSession, cap: SessionCap | undefined): [Keys, string[]] {
    const { login, expiresAt } = session
    const fields = [...fieldsOf(encodeSession(session)), ...(login ? labelsOf(login) : [])]
    return [
      login ? [sessionAt(key), indexAt(login.account)] : [sessionAt(key)],
      [instant(expiresAt), capOf(cap, login), ...fields.filter(([, value]) => value !== '').flat()]
    ]
  }

  return {
    // Each key takes a command of its own, which a browser's parallel requests share.
    readSession: batched(Infinity, () => async (key) =>
      sessionOf(await connection.read('hmget', sessionAt(key), FIELDS))),

    createSession: async (key, session, cap) =>
      admissionOf(await connection.runInTime(CREATE, ...creating(key, session, cap))),

    async replaceSession ({ key, session, cap, previous, note }) {
      if (previous === undefined || !note) return undefined
      const [keys, parameters] = creating(key, session, cap)
      const evicted = await oneServer.runInTime(
        REPLACE,
        [...keys, sessionAt(previous), prefix + note.key],
        [...parameters, note.value, instant(note.expiresAt)]
      )
      return Array.isArray(evicted) ? admissionOf(evicted) : undefined
    },

    async updateSession (key, changes) {
      const expiry = changes.expiresAt === undefined ? '' : instant(changes.expiresAt)
      return (
        Number(
          await connection.run(UPDATE, [sessionAt(key)], [expiry, ...fieldsOf(encodeChanges(changes)).flat()])
        ) === 1
      )
    },

    moveSession: async (from, to) => Number(await connection.run(MOVE, [sessionAt(from), sessionAt(to)])) === 1,
    deleteSession: async (key) => Number(await connection.run(DELETE, [sessionAt(key)])) === 1,

    async listSessions (account) {
      const found = await connection.query(LIST, [indexAt(account)]) as Array<[string, Reply]>
      return found.map(([key, reply]) => ({ key, session: sessionOf(reply) }))
        .filter((each): each is LiveSession => each.session?.login !== undefined)
        .sort((a, b) => a.session.lastSeenAt - b.session.lastSeenAt)
    }
  }
}
