import { applyCap, beyondBound, MAX_LOGINS_PER_USER } from '../cap.js'
import type { Succession } from '../combined.js'
import { shardOf } from '../session-id.js'
import type { Admission, LiveSession, LoginRecord, SessionCap, SessionStore } from '../store.js'
import { type Connection, LOCKS, NOBODY, type Runner, SESSIONS, VALUES } from './schema.js'
import { columnsOf, liveSessionOf, LOGIN_COLUMNS, rowOf, SESSION_COLUMNS, sessionOf } from './session-rows.js'
import { batchesOf, rowReader, upsert, upserting, writeAll } from './statements.js'
import { valueRowOf } from './values.js'

const ADMITTED: Admission = { admitted: true, evicted: [] }

/**
 * Held until the transaction ends. The accounts of a shard share a row, so the table stays small and needs no sweeping.
 */
const lock = (connection: Connection, account: string): Promise<void> =>
  upsert(connection, LOCKS, { id: shardOf(account) })

const byKey = ({ db }: Connection, key: string) =>
  db.selectFrom(SESSIONS).where('id', '=', key).where('expires_at', '>', Date.now())
const byAccount = ({ db }: Connection, account: string) =>
  db.selectFrom(SESSIONS).where('account', '=', account).where('expires_at', '>', Date.now())

async function change ({ db, sql }: Connection, key: string, columns: ReturnType<typeof columnsOf>): Promise<boolean> {
  const { numUpdatedRows } = await db.updateTable(SESSIONS).set({ ...columns, revision: sql<number>`revision + 1` })
    .where('id', '=', key).where('evicted', '=', 0).where('expires_at', '>', Date.now()).executeTakeFirstOrThrow()
  return numUpdatedRows > 0
}

async function remove ({ db }: Connection, keys: readonly string[]): Promise<void> {
  for (const batch of batchesOf(keys)) await db.deleteFrom(SESSIONS).where('id', 'in', batch).execute()
}

async function makeRoom (connection: Connection, login: LoginRecord, cap: SessionCap | undefined): Promise<Admission> {
  const { db, sql } = connection
  const logins = byAccount(connection, login.account)
  const readAll = async (): Promise<LiveSession[]> =>
    (await logins.select(LOGIN_COLUMNS).orderBy('last_seen_at').execute()).map(liveSessionOf)
  if (!cap) {
    const isFull = await logins
      .select('id')
      .modifyEnd(sql`limit 1 offset ${sql.lit(MAX_LOGINS_PER_USER - 1)}`)
      .executeTakeFirst()
    if (isFull) await remove(connection, beyondBound(await readAll(), login).map(({ key }) => key))
    return ADMITTED
  }

  const { admitted, surplus, superseded } = applyCap(await readAll(), login, cap)
  if (!admitted) return { admitted, evicted: [] }
  await remove(connection, superseded.map(({ key }) => key))
  const evicted = surplus.map(({ key }) => key)
  for (const batch of batchesOf(evicted)) {
    await db.updateTable(SESSIONS).set({ evicted: 1, account: NOBODY, data: null }).where('id', 'in', batch).execute()
  }
  return { admitted, evicted }
}

export function replaceSession (run: Runner, { key, session, cap, previous, note }: Succession): Promise<Admission> {
  const { login } = session
  const row = rowOf(key, session)
  return run.transaction(async (connection) => {
    const { sql, table } = connection
    if (login) await lock(connection, login.account)
    const admission = login ? await makeRoom(connection, login, cap) : ADMITTED
    if (!admission.admitted) return admission
    await writeAll(connection, [
      ...note ? [upserting(connection, VALUES, valueRowOf(note.key, note))] : [],
      upserting(connection, SESSIONS, row),
      ...previous === undefined ? [] : [sql`delete from ${table(SESSIONS)} where id = ${previous}`]
    ])
    return admission
  })
}

export const sqlSessions = (run: Runner, isBatched: boolean): SessionStore => ({
  readSession: rowReader(run, isBatched, SESSIONS, SESSION_COLUMNS, sessionOf),

  async listSessions (account) {
    const rows = await run.statement((connection) =>
      byAccount(connection, account).select(SESSION_COLUMNS).orderBy('last_seen_at').execute()
    )
    return rows.map(liveSessionOf)
  },

  async createSession (key, session, cap) {
    if (session.login) return await replaceSession(run, { key, session, cap, previous: undefined, note: undefined })
    await run.statement((connection) => upsert(connection, SESSIONS, rowOf(key, session)))
    return ADMITTED
  },

  updateSession (key, changes) {
    const columns = columnsOf(changes)
    const isTouch = Object.keys(columns).every((column) => column === 'last_seen_at' || column === 'expires_at')
    return run[isTouch ? 'statement' : 'transaction']((connection) => change(connection, key, columns))
  },

  async moveSession (from, to) {
    const row = await run.statement((connection) => byKey(connection, from).select('account').executeTakeFirst())
    return row !== undefined && await run.transaction(async (connection) => {
      // Otherwise the cap might choose the old key, and evict nothing.
      if (row.account !== NOBODY) await lock(connection, row.account)
      if (!await change(connection, from, {})) return false
      if (to !== from) await remove(connection, [to])
      await connection.db.updateTable(SESSIONS).set({ id: to }).where('id', '=', from).execute()
      return true
    })
  },

  deleteSession: (key) => run.transaction(async ({ db }) => {
    const { numDeletedRows } = await db
      .deleteFrom(SESSIONS)
      .where('id', '=', key)
      .where('expires_at', '>', Date.now())
      .executeTakeFirstOrThrow()
    return numDeletedRows > 0
  })
})
