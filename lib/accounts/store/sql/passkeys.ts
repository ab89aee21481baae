import type { RawBuilder } from 'kysely'
import { changesRows, insertIfAbsent, insertion, isExactly } from '../../../sql/rows.js'
import type { Runner } from '../../../sql/runner.js'
import {
  type AccountKey, byAge, isPasskeyId, isStorable, type PasskeyStore, type PasskeyUse, type StoredPasskey
} from '../store.js'
import { passkeysWhere, rowOf, type TimedConnection, withTimes } from './credential-rows.js'
import { claimHandle, handlesOf, holdHandle, ownerOf } from './entities.js'
import { type Connection, CREDENTIALS } from './schema.js'
import { fitted, leniently } from './spring-text.js'

type Condition = RawBuilder<unknown>

const MAX_LABEL = 1000

const hasId = (connection: Connection, id: string): Condition => isExactly(connection, 'credential_id', id)
const hasHandle = (connection: Connection, handle: string): Condition =>
  isExactly(connection, 'user_entity_user_id', handle)

/** Gives whether a row met the condition, even if nothing in it changed. */
async function update (connection: Connection, head: RawBuilder<unknown>, condition: Condition): Promise<boolean> {
  const { db, sql, table } = connection
  // An older MySQL sets a table's first timestamp at each update that leaves it out.
  if (await changesRows(connection, sql`${head}, created = created where ${condition}`)) return true
  return (await sql`select 1 from ${table(CREDENTIALS)} where ${condition}`.execute(db)).rows.length > 0
}

function setLabel (connection: Connection, condition: Condition, label: string): Promise<boolean> {
  const { sql, table } = connection
  const head = sql`update ${leniently(connection)} ${table(CREDENTIALS)} set label = ${fitted(label, MAX_LABEL)}`
  return update(connection, head, condition)
}

async function add (connection: TimedConnection, handle: string, passkey: StoredPasskey): Promise<boolean> {
  // The label comes apart, since nothing else may be written leniently.
  const insert = insertion(connection, CREDENTIALS, { ...await rowOf(connection, handle, passkey), label: '' })
  if (!await insertIfAbsent(connection, withTimes(connection, insert))) return false
  if (await setLabel(connection, hasId(connection, passkey.id), passkey.label)) return true
  throw new Error(`${CREDENTIALS} did not keep the whole id of a passkey`)
}

async function noteUse (connection: TimedConnection, id: string, use: PasskeyUse): Promise<boolean> {
  const { db, sql, table, lastUsed } = connection
  const { value: time } = await lastUsed.write(new Date(use.lastUsedAt ?? Date.now()), db)
  const head = sql`update ${table(CREDENTIALS)} set signature_count = ${use.signatureCount}, last_used = ${time},
    uv_initialized = ${sql.lit(use.uvInitialized)}, backup_state = ${sql.lit(use.backupState)}`
  const isAhead = sql`(coalesce(signature_count, 0) = 0 or signature_count < ${use.signatureCount})`
  return await update(connection, withTimes(connection, head), sql`${hasId(connection, id)} and ${isAhead}`)
}

/** `timed` tells a connection how the table keeps its times. */
export function sqlPasskeys (
  run: Runner<unknown>, timed: (connection: Connection) => Promise<TimedConnection>
): Omit<PasskeyStore, 'removePasskeys'> {
  async function changeOwn (
    account: AccountKey, id: string, change: (connection: Connection, condition: Condition) => Promise<boolean>
  ): Promise<boolean> {
    return isPasskeyId(id) && await run.preparedTransaction(async (reader) => {
      const { sql } = reader
      const owners = (await handlesOf(reader, account)).map((handle) => hasHandle(reader, handle))
      return async (connection) => owners.length > 0 &&
        await change(connection, sql`${hasId(connection, id)} and (${sql.join(owners, sql` or `)})`)
    })
  }

  return {
    userHandleOf: (account) => run.transaction((connection) => claimHandle(connection, account)),

    listPasskeys: (account) => run.statement(async (connection) => {
      const found = []
      for (const handle of await handlesOf(connection, account)) {
        found.push(...await passkeysWhere(await timed(connection), hasHandle(connection, handle)))
      }
      return found.map(({ passkey }) => passkey).sort(byAge)
    }),

    async findPasskey (id) {
      if (!isPasskeyId(id)) return undefined
      return await run.statement(async (connection) => {
        const [found] = await passkeysWhere(await timed(connection), hasId(connection, id))
        if (found?.passkey.id !== id) return undefined
        const owner = await ownerOf(connection, found.handle)
        return owner && { owner, ...found }
      })
    },

    addPasskey: async (account, handle, passkey) => isStorable(passkey) && await run.transaction(async (connection) =>
      await holdHandle(connection, account, handle) && await add(await timed(connection), handle, passkey)),

    notePasskeyUse: async (id, use) =>
      isPasskeyId(id) && await run.transaction(async (connection) => await noteUse(await timed(connection), id, use)),

    renamePasskey: (account, id, label) =>
      changeOwn(account, id, (connection, condition) => setLabel(connection, condition, label)),

    removePasskey: (account, id) => changeOwn(account, id, (connection, condition) =>
      changesRows(connection, connection.sql`delete from ${connection.table(CREDENTIALS)} where ${condition}`))
  }
}
