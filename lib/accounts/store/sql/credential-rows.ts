// Between a passkey and a row of Spring's `user_credentials`.
import type { RawBuilder } from 'kysely'
import { textOf } from '../../../sql/text.js'
import { type TimeColumn, timeColumn } from '../../../sql/time-column.js'
import type { OwnedPasskey, StoredPasskey } from '../store.js'
import { type Connection, CREDENTIALS } from './schema.js'

export interface Times {
  readonly created: TimeColumn
  readonly lastUsed: TimeColumn
}

/** A connection that knows how the table keeps its times. */
export type TimedConnection = Connection & Times

/** Each as the driver gives it. */
type Row = Record<string, unknown>

/** Transports are the browser's words. So many of them fit the column. */
const TRANSPORT = /^[\w-]{1,32}$/
const MAX_TRANSPORTS = 30

/** `database` is the pool, since the result outlives the connection. */
export const timesOf = async (database: Connection, { db }: Connection): Promise<Times> => ({
  created: await timeColumn(database, CREDENTIALS, 'created', db),
  lastUsed: await timeColumn(database, CREDENTIALS, 'last_used', db)
})

/** For a statement that reads or writes a time. */
export function withTimes (connection: TimedConnection, statement: RawBuilder<unknown>): RawBuilder<Row> {
  const { sql, created, lastUsed } = connection
  return sql`${created.preamble ?? lastUsed.preamble ?? sql``} ${statement}`
}

const blobOf = (bytes: Uint8Array | undefined): Buffer | null => bytes ? Buffer.from(bytes) : null

/** All but the label. Spring cannot read a row that lacks a time, the type or the transports. */
export async function rowOf (connection: TimedConnection, handle: string, passkey: StoredPasskey): Promise<Row> {
  const { db, sql, created, lastUsed } = connection
  const { createdAt = Date.now(), lastUsedAt = createdAt } = passkey
  const transports = passkey.transports.filter((each) => TRANSPORT.test(each)).slice(0, MAX_TRANSPORTS)
  return {
    credential_id: passkey.id,
    user_entity_user_id: handle,
    public_key: blobOf(passkey.publicKey),
    signature_count: passkey.signatureCount,
    uv_initialized: sql.lit(passkey.uvInitialized),
    backup_eligible: sql.lit(passkey.backupEligible),
    authenticator_transports: transports.join(','),
    public_key_credential_type: 'public-key',
    backup_state: sql.lit(passkey.backupState),
    attestation_object: blobOf(passkey.attestationObject),
    attestation_client_data_json: blobOf(passkey.clientDataJson),
    created: (await created.write(new Date(createdAt), db)).value,
    last_used: (await lastUsed.write(new Date(lastUsedAt), db)).value
  }
}

function bytesOf (selected: unknown): Uint8Array {
  if (selected instanceof Uint8Array) return new Uint8Array(selected)
  throw new TypeError(`The driver gave no bytes for a binary column of ${CREDENTIALS}`)
}

async function passkeyOf ({ db, created, lastUsed }: TimedConnection, row: Row): Promise<StoredPasskey> {
  // MySQL's zero date is no time either.
  const timeIn = async (column: TimeColumn, selected: unknown): Promise<number | undefined> =>
    selected === null ? undefined : (await column.read(selected, db)).getTime() || undefined
  const isUnused = String(row.last_used) === String(row.created)
  return {
    id: textOf(row.credential_id),
    label: textOf(row.label),
    publicKey: bytesOf(row.public_key),
    signatureCount: Number(row.signature_count ?? 0),
    uvInitialized: Number(row.uv_initialized) === 1,
    backupEligible: Number(row.backup_eligible) === 1,
    backupState: Number(row.backup_state) === 1,
    transports: textOf(row.authenticator_transports ?? '').split(',').filter(Boolean),
    attestationObject: row.attestation_object === null ? undefined : bytesOf(row.attestation_object),
    clientDataJson: row.attestation_client_data_json === null ? undefined : bytesOf(row.attestation_client_data_json),
    createdAt: await timeIn(created, row.created),
    lastUsedAt: isUnused ? undefined : await timeIn(lastUsed, row.last_used)
  }
}

export async function passkeysWhere (
  connection: TimedConnection, condition: RawBuilder<unknown>
): Promise<Array<Omit<OwnedPasskey, 'owner'>>> {
  const { db, sql, table, created, lastUsed } = connection
  // As numbers, since each driver has its own idea of a boolean.
  const flags = ['uv_initialized', 'backup_eligible', 'backup_state']
    .map((flag) => `case when ${flag} then 1 else 0 end as ${flag}`)
  const { rows } = await withTimes(connection, sql`select credential_id, user_entity_user_id, label, public_key,
    signature_count, authenticator_transports, attestation_object, attestation_client_data_json,
    ${sql.raw(flags.join(', '))}, ${created.selection} as created, ${lastUsed.selection} as last_used
    from ${table(CREDENTIALS)} where ${condition} order by credential_id`).execute(db)
  const found = []
  for (const row of rows) {
    found.push({ handle: textOf(row.user_entity_user_id), passkey: await passkeyOf(connection, row) })
  }
  return found
}
