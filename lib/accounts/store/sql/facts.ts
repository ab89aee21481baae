import { randomUUID } from 'node:crypto'
import type { RawBuilder } from 'kysely'
import { changesRows, insertIfAbsent, insertion } from '../../../sql/rows.js'
import type { Runner } from '../../../sql/runner.js'
import { textOf } from '../../../sql/text.js'
import type { AccountKey, Fact, FactStore } from '../store.js'
import { columnsOf, digestOf, type KeyColumns, keyOf, spellingsOf } from './keys.js'
import { type Connection, FACTS } from './schema.js'

type Row = KeyColumns & Record<'kind' | 'value' | 'revision', unknown>

async function factsWhere ({ db, sql, table }: Connection, condition: RawBuilder<unknown>): Promise<Fact[]> {
  const { rows } = await sql<Row>`select source, username, kind, value, revision from ${table(FACTS)}
    where ${condition}`.execute(db)
  return rows.map((row) =>
    ({ ...keyOf(row), kind: textOf(row.kind), value: textOf(row.value), revision: textOf(row.revision) }))
}

async function swap (
  connection: Connection, account: AccountKey, kind: string, expected: string | undefined, value: string | undefined
): Promise<boolean> {
  const { sql, table } = connection
  const isFact = sql`account = ${digestOf(account)} and kind = ${kind}`
  const [spellings, revision] = [spellingsOf(account), randomUUID()]
  if (expected === undefined) {
    if (value === undefined) return (await factsWhere(connection, isFact)).length === 0
    const row = { ...columnsOf(account), kind, spellings, revision, value }
    return await insertIfAbsent(connection, insertion(connection, FACTS, row))
  }
  const write = value === undefined
    ? sql`delete from ${table(FACTS)}`
    : sql`update ${table(FACTS)} set value = ${value}, revision = ${revision}, spellings = ${spellings}`
  return await changesRows(connection, sql`${write} where ${isFact} and revision = ${expected}`)
}

export async function removeFacts ({ db, sql, table }: Connection, account: AccountKey): Promise<void> {
  await sql`delete from ${table(FACTS)} where account = ${digestOf(account)}`.execute(db)
}

export async function sourcesOfFacts ({ db, sql, table }: Connection): Promise<string[]> {
  const { rows } = await sql<KeyColumns>`select distinct source from ${table(FACTS)}`.execute(db)
  return rows.map(({ source }) => textOf(source))
}

export const sqlFacts = (run: Runner<unknown>): FactStore => ({
  // A later version of Unicode may fold a name otherwise, so the account's own facts are asked for by its exact name.
  readFacts: (account) => run.statement((connection) =>
    factsWhere(connection, connection.sql`spellings = ${spellingsOf(account)} or account = ${digestOf(account)}`)),

  // Even one statement gets a transaction: a code must not be spent after its request was told that it failed.
  swapFact: (account, kind, expected, value) =>
    run.transaction((connection) => swap(connection, account, kind, expected, value)),

  listFacts: (kind, after, limit) => run.statement((connection) => {
    const { sql } = connection
    return factsWhere(connection,
      sql`kind = ${kind} and account > ${after ? digestOf(after) : ''} order by account limit ${sql.lit(limit)}`)
  })
})
