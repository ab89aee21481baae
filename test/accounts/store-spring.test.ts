import { readFileSync } from 'node:fs'
import { sqlAccountStore } from 'fastify-security'
import mysql from 'mysql2/promise'
import t from 'tap'
import {
  account, accountStoreContract, passkey, register, use, WITH_PASSKEYS, WITHOUT_PASSKEYS
} from '../helpers/account-store-contract.js'
import { addressOf, ENGINES } from '../helpers/databases.js'

// Spring's times are what the clock showed, here in a zone that is not UTC.
process.env.TZ = 'America/New_York'

const { tables } = JSON.parse(readFileSync(new URL('../fixtures/spring/passkeys.json', import.meta.url), 'utf8'))
const [{ id: HANDLE }] = tables.user_entities
const [FULL, BARE] = tables.user_credentials
const ALICE = account('alice')

/** The types of Spring's scripts. On MariaDB their keys are too long for utf8mb4. */
async function createSpringTables (name, query, characterSet = 'latin1') {
  const [id, blob] = ['varchar(1000) not null', name === 'PostgreSQL' ? 'bytea' : 'blob']
  const options = name === 'MariaDB' ? `character set ${characterSet}` : ''
  await query(`create table user_entities (id ${id} primary key, name varchar(100) not null,
    display_name varchar(200)) ${options}`)
  await query(`create table user_credentials (credential_id ${id} primary key, user_entity_user_id ${id},
    public_key ${blob} not null, signature_count bigint, uv_initialized boolean, backup_eligible boolean not null,
    authenticator_transports varchar(1000), public_key_credential_type varchar(100), backup_state boolean not null,
    attestation_object ${blob}, attestation_client_data_json ${blob}, created timestamp, last_used timestamp,
    label ${id}) ${options}`)
}

for (const [name, engine] of Object.entries(ENGINES)) {
  t.test(name, engine.needs, async (t) => {
    const create = await engine.start(t)

    function literal (value) {
      if (typeof value !== 'string') return String(value)
      if (value.startsWith('\\x') && name !== 'PostgreSQL') return `x'${value.slice(2)}'`
      // SQLite's JDBC driver writes milliseconds.
      return name === 'SQLite' && /^\d{4}-.*T/.test(value) ? Date.parse(value) : `'${value}'`
    }

    async function shared (t, needs = WITH_PASSKEYS) {
      const database = await create(t)
      const insert = (table, row) =>
        database.query(`insert into ${table} (${Object.keys(row)}) values (${Object.values(row).map(literal)})`)
      await createSpringTables(name, database.query)
      for (const [table, rows] of Object.entries(tables)) for (const row of rows) await insert(table, row)
      const store = sqlAccountStore(database.source, { timeoutSeconds: 30 })
      const count = async (table) => (await database.query(`select 1 from ${table}`)).length
      return { ...database, insert, count, store, sources: await store.start(needs) }
    }

    for (const characterSet of name === 'MariaDB' ? ['latin1', 'utf8mb3'] : ['Unicode']) {
      await t.test(`the contract in Spring's tables, in ${characterSet}`, (t) => accountStoreContract(t, async (t) => {
        const { source, connect, query } = await create(t)
        await createSpringTables(name, query, characterSet)
        return [source, connect()].map((each) => sqlAccountStore(each, { timeoutSeconds: 30 }))
      }))
    }

    await t.test("what Spring wrote is the default source's, under the exact name", async (t) => {
      const { store, sources, count } = await shared(t)
      const full = {
        id: FULL.credential_id,
        label: 'Clé USB',
        publicKey: Uint8Array.of(0xa5, 1, 2, 0, 0xff),
        signatureCount: 3,
        uvInitialized: true,
        backupEligible: true,
        backupState: false,
        transports: ['internal', 'hybrid'],
        attestationObject: Uint8Array.of(0xa3, 0, 9),
        clientDataJson: Uint8Array.of(0x7b, 0x7d),
        createdAt: Date.parse('2026-07-01T16:30:15Z'),
        lastUsedAt: Date.parse('2026-07-02T12:00:00Z')
      }
      t.strictSame(sources, ['default'])
      t.strictSame(await store.findPasskey(full.id), { owner: ALICE, handle: HANDLE, passkey: full })
      for (const other of [account('Alice'), account('alice '), account('alicé'), account('alice', 'staff')]) {
        t.strictSame(await store.listPasskeys(other), [])
        t.not(await store.userHandleOf(other), HANDLE)
        t.notOk(await store.removePasskey(other, full.id))
        await store.forget(other)
      }
      const [first, second] = await store.listPasskeys(ALICE)
      t.strictSame([first, second.id, second.transports, second.lastUsedAt], [full, BARE.credential_id, [], undefined])
      t.ok(await store.notePasskeyUse(full.id, use(4)))
      t.ok(await store.renamePasskey(ALICE, full.id, 'new'))
      t.ok(await store.removePasskey(ALICE, BARE.credential_id))
      t.strictSame(await store.listPasskeys(ALICE), [{ ...full, ...use(4), label: 'new' }])
      t.equal((await register(store, ALICE)).handle, HANDLE)
      t.equal(await count('user_entities'), 1)
    })

    await t.test('empty columns, several entities of one name, and a passkey without an entity', async (t) => {
      const { store, insert, count } = await shared(t)
      const empty = { signature_count: null, uv_initialized: null, authenticator_transports: null }
      await insert('user_entities', { id: 'second', name: 'alice' })
      await insert('user_credentials',
        { ...BARE, ...empty, credential_id: 'empty', user_entity_user_id: 'second', created: null, last_used: null })
      await insert('user_credentials', { ...BARE, credential_id: 'orphan', user_entity_user_id: 'SECOND' })
      const listed = await store.listPasskeys(ALICE)
      t.strictSame(listed.map(({ id }) => id), ['empty', FULL.credential_id, BARE.credential_id])
      t.hasStrict(listed[0], { signatureCount: 0, uvInitialized: false, transports: [], createdAt: undefined })
      t.ok(await store.notePasskeyUse('empty', use(0)))
      t.equal(await store.findPasskey('orphan'), undefined)
      await store.removePasskeys(ALICE)
      t.strictSame([await count('user_entities'), await count('user_credentials')], [0, 1])
    })

    await t.test('an entity that Spring renames or deletes is no longer the former owner\'s', async (t) => {
      const { store, query } = await shared(t)
      await store.userHandleOf(ALICE)
      await query("update user_entities set name = 'alicia'")
      t.strictSame(await store.listPasskeys(ALICE), [])
      t.notOk(await store.addPasskey(ALICE, HANDLE, passkey()))
      await store.forget(ALICE)
      t.strictSame((await store.findPasskey(FULL.credential_id)).owner, account('alicia'))
      const staff = await register(store, account('alice', 'staff'))
      await query('delete from user_entities')
      t.equal(await store.findPasskey(staff.passkey.id), undefined)
      t.not(await store.userHandleOf(staff.owner), staff.handle)
    })

    await t.test('our rows have what Spring reads, and name only its own users', async (t) => {
      const { store, query } = await shared(t)
      const { handle } = await register(store, account('bob'), { transports: [], createdAt: undefined })
      t.same(await query(`select name, display_name, authenticator_transports, public_key_credential_type
        from user_entities join user_credentials on id = user_entity_user_id
        where id = '${handle}' and last_used = created and attestation_object is not null`), [
        { name: 'bob', display_name: 'bob', authenticator_transports: '', public_key_credential_type: 'public-key' }
      ])
      for (const owner of [account('bob', 'staff'), account('b'.repeat(101)), account('bob ')]) {
        const owned = await register(store, owner)
        const [{ name: standIn }] = await query(`select name from user_entities where id = '${owned.handle}'`)
        t.match(standIn, /^fastify-security:[\w-]{43}$/)
        t.strictSame(await store.listPasskeys(account(standIn)), [])
        t.not(await store.userHandleOf(account(standIn)), owned.handle)
        await query(`delete from fastify_security_passkey_owners where handle = '${owned.handle}'`)
        t.equal(await store.findPasskey(owned.passkey.id), undefined, "without its owner it is nobody's")
      }
    })

    await t.test('an application without passkeys still removes those of a user', async (t) => {
      const { store, sources, count } = await shared(t, WITHOUT_PASSKEYS)
      t.strictSame(sources, [])
      await store.forget(ALICE)
      t.strictSame([await count('user_entities'), await count('user_credentials')], [0, 0])
    })

    if (name !== 'MariaDB') return
    await t.test('a lax server that cuts or changes a name gives it to no other user', async (t) => {
      const { source, query } = await shared(t)
      await query('alter table user_entities modify name varchar(60) not null')
      // One connection, so that the mode holds, and so that no call may ask the pool for a second.
      const pool = mysql.createPool({ ...addressOf(source), connectionLimit: 1 })
      t.teardown(() => pool.end())
      await pool.query("set sql_mode = ''")
      const store = sqlAccountStore(pool, { timeoutSeconds: 30 })
      await store.start(WITH_PASSKEYS)
      for (const [written, taken] of [['a'.repeat(61), 'a'.repeat(60)], ['漢', '?']]) {
        const owned = await register(store, account(written))
        t.strictSame(await store.findPasskey(owned.passkey.id), owned)
        t.strictSame(await store.listPasskeys(account(taken)), [])
      }
    })
  })
}
