// docs/account-store.md describes the tables.
import { ConfigurationError } from '../../../errors/configuration.js'
import { codeOf } from '../../../sql/contention.js'
import { type Database, despiteRivals, type Dialect } from '../../../sql/database.js'
import { hasTable, succeeds } from '../../../sql/inherit.js'
import {
  checkTables, createTables, nameIn, type Place, statementsFor, type Table, typesOf
} from '../../../sql/tables.js'
import { INSTANT_TYPES } from '../../../sql/time-column.js'

export const FACTS = 'fastify_security_account_facts'
export const OWNERS = 'fastify_security_passkey_owners'
const VERSIONS = 'fastify_security_account_schema'
export const ENTITIES = 'user_entities'
export const CREDENTIALS = 'user_credentials'

const VERSION = 1

/** All statements are raw ones. */
export type Connection = Database<unknown>

function ownTables (dialect: Dialect): Table[] {
  const types = typesOf(dialect)
  const { word } = types
  const text = `${types.text} not null`
  return [
    {
      name: FACTS,
      columns: {
        account: word, kind: word, spellings: word, source: word, revision: word, username: text, value: text
      },
      key: 'account, kind',
      indexes: { spellings: 'spellings', kind: 'kind, account', source: 'source' }
    },
    {
      name: OWNERS,
      columns: { account: word, handle: word, source: word, revision: 'bigint not null', username: text },
      key: 'account',
      indexes: { handle: 'handle' }
    },
    // Last, so that whoever finds it also finds every index.
    { name: VERSIONS, columns: { version: 'smallint not null' }, key: 'version', indexes: {} }
  ]
}

/** Spring's columns, with indexes, exact ids, and times that mean the same in every zone. */
function springTables (dialect: Dialect): Table[] {
  // In utf8mb4, MySQL could not make a key of so many characters.
  const id = `varchar(1000)${dialect === 'mysql' ? ' character set ascii collate ascii_bin' : ''} not null`
  const blob = dialect === 'postgres' ? 'bytea' : 'blob'
  const time = `${INSTANT_TYPES[dialect]} null`
  return [
    {
      name: ENTITIES,
      columns: { id, name: 'varchar(100) not null', display_name: 'varchar(200)' },
      key: 'id',
      indexes: { name: 'name' }
    },
    {
      name: CREDENTIALS,
      columns: {
        credential_id: id,
        user_entity_user_id: id,
        public_key: `${blob} not null`,
        signature_count: 'bigint',
        uv_initialized: 'boolean',
        backup_eligible: 'boolean not null',
        authenticator_transports: 'varchar(1000)',
        public_key_credential_type: 'varchar(100)',
        backup_state: 'boolean not null',
        attestation_object: blob,
        attestation_client_data_json: blob,
        created: time,
        last_used: time,
        label: 'varchar(1000) not null'
      },
      key: 'credential_id',
      indexes: { user: 'user_entity_user_id' }
    }
  ]
}

function notingVersion (place: Place): string {
  const table = nameIn(place, VERSIONS)
  const from = place.dialect === 'mysql' ? ' from dual' : ''
  return `insert into ${table} (version) select ${VERSION}${from} where not exists (select 1 from ${table})`
}

export const accountMigration = (place: Place): string[] =>
  [...ownTables(place.dialect).flatMap((table) => statementsFor(place, table)), notingVersion(place)]

export const passkeyMigration = (place: Place): string[] =>
  springTables(place.dialect).flatMap((table) => statementsFor(place, table))

/** Gives whether a version is noted. A copy of the tables without their rows has none. */
async function checkVersion ({ db, sql, table }: Connection): Promise<boolean> {
  const { rows } = await sql<{ version: unknown }>`select version from ${table(VERSIONS)}`.execute(db)
  const other = rows.map(({ version }) => Number(version)).find((version) => version !== VERSION)
  if (other === undefined) return rows.length > 0
  throw new ConfigurationError(
    'FST_SEC_SCHEMA_VERSION',
    `The tables of sqlAccountStore() are at version ${other}, and this release knows only version ${VERSION}.`,
    'upgrade fastify-security to the release that migrated them.'
  )
}

/** Tables that exist are left alone, so the application needs the right to create them only once. */
export async function prepareOwnTables (database: Connection, mayCreate: boolean): Promise<void> {
  const { db, dialect, sql } = database
  const tables = ownTables(dialect)
  const exists = await hasTable(database, VERSIONS)
  const isNoted = exists && await checkVersion(database)
  // A table that has gone missing is not made anew: an empty one would switch every second factor off.
  if (mayCreate && !exists) await createTables(database, tables)
  await checkTables(database, tables)
  if (!mayCreate || isNoted) return
  await despiteRivals(() => sql.raw(notingVersion(database)).execute(db))
  await checkVersion(database)
}

export async function prepareSpringTables (database: Connection, mayCreate: boolean): Promise<void> {
  const tables = springTables(database.dialect)
  const missing: Table[] = []
  for (const table of tables) {
    if (mayCreate && !await hasTable(database, table.name)) missing.push(table)
    else await checkTables(database, [table])
  }
  await createTables(database, missing)
  await checkTables(database, missing)
}

/** An application without passkeys may have a table of its own under one of those names. */
export async function hasSpringTables (database: Connection): Promise<boolean> {
  try {
    return await succeeds(checkTables(database, springTables(database.dialect)))
  } catch (error) {
    if (/^(?:42703|ER_BAD_FIELD_ERROR)$/.test(codeOf(error)) || /no such column/.test(String(error))) return false
    throw error
  }
}

/** It asks the catalogue, so that an application without the tables has no failed statement in its database's log. */
export async function hasOwnTables (database: Connection): Promise<boolean> {
  const { db, dialect, schema, sql } = database
  const query = {
    postgres: () => sql`select 1 where to_regclass(${nameIn(database, VERSIONS)}) is not null`,
    mysql: () => sql`select 1 from information_schema.tables
      where table_schema = coalesce(${schema ?? null}, database()) and table_name = ${VERSIONS}`,
    sqlite: () => sql`select 1 from pragma_table_info(${VERSIONS}, ${schema ?? 'main'})`
  }[dialect]()
  return (await query.execute(db)).rows.length > 0
}
