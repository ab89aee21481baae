// Who owns a row of Spring's `user_entities`.
//
// Spring signs in whoever `name` says, and adds that user's passkeys to the first entity of that name. So only a user
// of the default source is named there, and only in full. Anyone else gets a stand-in that nobody can guess and sign
// up under, and our table of owners says who is meant.
import { randomBytes } from 'node:crypto'
import { isOutsideCharacterSet } from '../../../sql/misfit.js'
import { changesRows, insertion, isExactly } from '../../../sql/rows.js'
import { textOf } from '../../../sql/text.js'
import { type AccountKey, DEFAULT_SOURCE } from '../store.js'
import { columnsOf, digestOf, type KeyColumns, keyOf } from './keys.js'
import { type Connection, CREDENTIALS, ENTITIES, OWNERS } from './schema.js'
import { fitted, leniently } from './spring-text.js'

const STAND_IN = 'fastify-security:'
const MAX_NAME = 100
const MAX_DISPLAY_NAME = 200

const randomId = (): string => randomBytes(32).toString('base64url')

/** MySQL overlooks trailing spaces, even in a binary collation. */
const goesByName = ({ source, username }: AccountKey): boolean =>
  source === DEFAULT_SOURCE && fitted(username, MAX_NAME) === username &&
  !username.startsWith(STAND_IN) && !username.endsWith(' ')

async function nameOf (connection: Connection, handle: string): Promise<string | undefined> {
  const { db, sql, table } = connection
  const { rows: [row] } = await sql<{ name: unknown }>`select name from ${table(ENTITIES)}
    where ${isExactly(connection, 'id', handle)}`.execute(db)
  return row && textOf(row.name)
}

export async function ownerOf (connection: Connection, handle: string): Promise<AccountKey | undefined> {
  const { db, sql, table } = connection
  const name = await nameOf(connection, handle)
  if (name === undefined) return undefined
  if (!name.startsWith(STAND_IN)) return { source: DEFAULT_SOURCE, username: name }
  const { rows: [row] } = await sql<KeyColumns>`select source, username from ${table(OWNERS)}
    where handle = ${handle}`.execute(db)
  return row && keyOf(row)
}

/** Nothing keeps Spring from making several. */
async function handlesByName (connection: Connection, { source, username }: AccountKey): Promise<string[]> {
  const { db, sql, table } = connection
  if (source !== DEFAULT_SOURCE || username.startsWith(STAND_IN) || fitted(username) !== username) return []
  try {
    const { rows } = await sql<{ id: unknown }>`select id from ${table(ENTITIES)}
      where ${isExactly(connection, 'name', username)}`.execute(db)
    return rows.map(({ id }) => textOf(id))
  } catch (error) {
    if (isOutsideCharacterSet(error)) return []
    throw error
  }
}

/** The ids of the account's entities. The first is the one for new passkeys. */
export async function handlesOf (connection: Connection, account: AccountKey): Promise<string[]> {
  const { db, sql, table } = connection
  const named = await handlesByName(connection, account)
  const { rows: [row] } = await sql<{ handle: unknown }>`select handle from ${table(OWNERS)}
    where account = ${digestOf(account)}`.execute(db)
  if (!row) return named
  const noted = textOf(row.handle)
  // Another application may have deleted or renamed the entity.
  const isStillOwned = named.includes(noted) || (await nameOf(connection, noted))?.startsWith(STAND_IN)
  return isStillOwned ? [...new Set([noted, ...named])] : named
}

/** Changes to an account's entities take turns on its row of owners, until their transactions end. */
async function lock (connection: Connection, account: AccountKey): Promise<void> {
  const { db, dialect, sql } = connection
  const clause = dialect === 'mysql' ? 'on duplicate key update' : 'on conflict (account) do update set'
  await sql`${insertion(connection, OWNERS, { ...columnsOf(account), handle: '', revision: 0 })}
    ${sql.raw(`${clause} revision = ${OWNERS}.revision + 1`)}`.execute(db)
}

/** Whether the handle is the account's. If so, it stays that until the transaction ends. */
export async function holdHandle (connection: Connection, account: AccountKey, handle: string): Promise<boolean> {
  const { sql, table } = connection
  const locking = sql`update ${table(OWNERS)} set revision = revision + 1 where account = ${digestOf(account)}`
  return await changesRows(connection, locking) && (await handlesOf(connection, account)).includes(handle)
}

async function createEntity (connection: Connection, account: AccountKey): Promise<string> {
  const { db, sql, table } = connection
  const [handle, standIn] = [randomId(), STAND_IN + randomId()]
  const rename = (name: string): Promise<unknown> => sql`update ${leniently(connection)} ${table(ENTITIES)}
    set name = ${name}, display_name = ${fitted(account.username, MAX_DISPLAY_NAME)} where id = ${handle}`.execute(db)

  await insertion(connection, ENTITIES, { id: handle, name: standIn }).execute(db)
  if (goesByName(account)) await rename(account.username)
  // What the column has made of the name may be another user's.
  if (await nameOf(connection, handle) !== account.username) await rename(standIn)
  return handle
}

/** Within a transaction. */
export async function claimHandle (connection: Connection, account: AccountKey): Promise<string> {
  const { db, sql, table } = connection
  await lock(connection, account)
  const [handle = await createEntity(connection, account)] = await handlesOf(connection, account)
  await sql`update ${table(OWNERS)} set handle = ${handle} where account = ${digestOf(account)}`.execute(db)
  return handle
}

/** Within a transaction. Their passkeys go with them. */
export async function removeEntities (connection: Connection, account: AccountKey): Promise<void> {
  const { db, sql, table } = connection
  await lock(connection, account)
  for (const handle of await handlesOf(connection, account)) {
    await sql`delete from ${table(CREDENTIALS)} where ${isExactly(connection, 'user_entity_user_id', handle)}`
      .execute(db)
    await sql`delete from ${table(ENTITIES)} where ${isExactly(connection, 'id', handle)}`.execute(db)
  }
  await sql`delete from ${table(OWNERS)} where account = ${digestOf(account)}`.execute(db)
}

export async function sourcesOfPasskeys ({ db, sql, table }: Connection): Promise<string[]> {
  const inUse = sql`(select user_entity_user_id from ${table(CREDENTIALS)})`
  const noted = await sql<KeyColumns>`select distinct source from ${table(OWNERS)} where handle in ${inUse}`.execute(db)
  const named = await sql`select 1 from ${table(ENTITIES)}
    where name not like ${sql.lit(`${STAND_IN}%`)} and id in ${inUse} limit 1`.execute(db)
  return [...noted.rows.map(({ source }) => textOf(source)), ...named.rows.map(() => DEFAULT_SOURCE)]
}
