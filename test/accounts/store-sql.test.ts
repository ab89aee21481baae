import { spawnSync } from 'node:child_process'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import Sqlite from 'better-sqlite3'
import { sqlAccountStore, sqlStore } from 'fastify-security'
import { CamelCasePlugin, CompiledQuery, Kysely, MysqlDialect, PostgresDialect, SqliteDialect } from 'kysely'
import mysql from 'mysql2/promise'
import t from 'tap'
import { account, passkey, register, use, WITH_PASSKEYS, WITHOUT_PASSKEYS } from '../helpers/account-store-contract.js'
import { gate } from '../helpers/app.js'
import { addressOf, ENGINES } from '../helpers/databases.js'
import { ROOT } from '../helpers/programs.js'
import { storedFixture } from '../helpers/store-contract.js'

const FACTS = 'fastify_security_account_facts'
const VERSIONS = 'fastify_security_account_schema'
const ALICE = account('alice')
const DIALECTS = {
  SQLite: { name: 'sqlite', of: (database) => new SqliteDialect({ database }) },
  PostgreSQL: { name: 'postgres', of: (pool) => new PostgresDialect({ pool }) },
  MariaDB: { name: 'mariadb', of: ({ pool }) => new MysqlDialect({ pool }) }
}

const schemaCommand = (...parameters) =>
  spawnSync(process.execPath, [join(ROOT, 'dist/lib/cli/main.js'), 'schema', ...parameters],
    { encoding: 'utf8', env: { ...process.env, NODE_OPTIONS: '' } })

async function started (source, needs = WITH_PASSKEYS, options = {}) {
  const store = sqlAccountStore(source, { timeoutSeconds: 30, ...options })
  await store.start(needs)
  return store
}

/** Every statement of the store, once. */
async function works (t, store) {
  const owner = account('Zoë 😀', 'staff')
  t.ok(await store.swapFact(owner, 'totp', undefined, '{"a":"é"}'))
  const [fact] = await store.readFacts(owner)
  t.ok(await store.swapFact(owner, 'totp', fact.revision, fact.value))
  t.has(await store.listFacts('totp', undefined, 5), [{ ...owner, value: '{"a":"é"}' }])
  const owned = await register(store, owner)
  const { id, label } = owned.passkey
  t.strictSame(await store.findPasskey(id), owned)
  for (let repeat = 0; repeat < 2; repeat++) {
    t.ok(await store.notePasskeyUse(id, use(0)))
    t.ok(await store.renamePasskey(owner, id, label))
    t.notOk(await store.addPasskey(owner, owned.handle, passkey({ id })))
  }
  t.strictSame(await store.listPasskeys(owner), [{ ...owned.passkey, ...use(0) }])
  t.strictSame(await store.start(WITH_PASSKEYS), ['staff'])
  t.ok(await store.removePasskey(owner, id))
  await store.forget(owner)
  t.strictSame(await store.start(WITH_PASSKEYS), [])
}

t.test('wrong arguments are refused', async (t) => {
  const database = new Sqlite(':memory:')
  t.throws(() => sqlAccountStore(undefined), { code: 'FST_SEC_INVALID_OPTION', message: 'sqlAccountStore()' })
  t.throws(() => sqlAccountStore(database, { createTable: true }), { code: 'FST_SEC_UNKNOWN_KEY' })
  for (const options of [{ createTables: 'no' }, { timeoutSeconds: 0 }]) {
    t.throws(() => sqlAccountStore(database, options), { code: 'FST_SEC_INVALID_OPTION' })
  }
  const sqlite = ['--dialect', 'sqlite']
  for (const parameters of [[], ['--dialect', 'oracle'], ['users', ...sqlite], ['--schema=', ...sqlite], ['--all']]) {
    t.match(schemaCommand(...parameters), { status: 2, stdout: /^$/, stderr: /Usage: fastify-security schema/ })
  }
})

for (const [name, engine] of Object.entries(ENGINES)) {
  t.test(name, engine.needs, async (t) => {
    const create = await engine.start(t)
    const dialect = DIALECTS[name]

    async function migrate (query, ...parameters) {
      const { stdout } = schemaCommand(...parameters)
      for (const statement of stdout.split(';\n').filter(Boolean)) await query(statement)
    }

    const createSchema = (query, schema) =>
      query(name === 'SQLite' ? `attach ':memory:' as ${schema}` : `create schema ${schema}`)

    await t.test('several start at once on an empty database', async (t) => {
      for (let round = 0; round < 3; round++) {
        const { connect, query } = await create(t)
        const stores = await Promise.all([0, 1, 2, 3, 4].map(() => started(connect())))
        t.same(await query(`select version from ${VERSIONS}`), [{ version: 1 }])
        await works(t, stores[round])
      }
    })

    await t.test('the remedy for missing tables is a migration that works', async (t) => {
      const { source, query } = await create(t)
      for (const [needs, missing] of [[WITHOUT_PASSKEYS, FACTS], [WITH_PASSKEYS, 'user_entities']]) {
        const error = await started(source, needs, { createTables: false }).catch((error) => error)
        t.match(error, { code: 'FST_SEC_SQL_FAILED', message: missing })
        await migrate(query, .../"npx fastify-security schema (.*?)"/.exec(error.message)[1].split(' '))
        await started(source, needs, { createTables: false })
      }
      await t.rejects(sqlStore(source, { createTables: false }).start(), { message: 'schema sessions --dialect' })
      await migrate(query, '--dialect', dialect.name)
      t.teardown(await sqlStore(source, { createTables: false }).start())
      await works(t, await started(source, WITH_PASSKEYS, { createTables: false }))
    })

    await t.test('a later version, or a lost table, stops start-up and is left alone', async (t) => {
      const { source, query } = await create(t)
      await started(source, WITHOUT_PASSKEYS)
      await query(`delete from ${VERSIONS}`)
      await t.resolves(started(source, WITHOUT_PASSKEYS, { createTables: false }), 'a copy without rows will do')
      await started(source, WITHOUT_PASSKEYS)
      await query(`drop table ${FACTS}`)
      await t.rejects(started(source), { code: 'FST_SEC_SQL_FAILED', message: FACTS })
      await query(`update ${VERSIONS} set version = 2`)
      for (const createTables of [true, false]) {
        await t.rejects(started(source, WITH_PASSKEYS, { createTables }),
          { code: 'FST_SEC_SCHEMA_VERSION', message: /version 2.*Fix: upgrade/ })
      }
      await t.rejects(query(`select 1 from ${FACTS}`))
    })

    await t.test("Spring's tables come only with passkeys, and are then cleared by all", async (t) => {
      const { source, connect, query } = await create(t)
      const store = await started(source, WITHOUT_PASSKEYS)
      await t.rejects(query('select 1 from user_entities'))
      await store.swapFact(ALICE, 'totp', undefined, '1')
      await store.removePasskeys(ALICE)
      await store.forget(ALICE)
      t.strictSame(await store.readFacts(ALICE), [])
      const later = await started(connect())
      for (const method of ['removePasskeys', 'forget']) {
        await register(later, ALICE)
        await store[method](ALICE)
        t.strictSame(await later.listPasskeys(ALICE), [])
      }
    })

    await t.test("the application's own tables of those names are not touched", async (t) => {
      const { source, query } = await create(t)
      for (const table of ['user_entities', 'user_credentials']) await query(`create table ${table} (name text)`)
      await query("insert into user_entities values ('alice')")
      await (await started(source, WITHOUT_PASSKEYS)).forget(ALICE)
      await t.rejects(started(source), { code: 'FST_SEC_SQL_FAILED', message: /\bid\b/ })
      t.same(await query('select * from user_entities'), [{ name: 'alice' }])
    })

    await t.test("a Kysely instance's schema is kept to, and its plugins do nothing", async (t) => {
      const { source, query } = await create(t)
      const kysely = new Kysely({ dialect: dialect.of(source), plugins: [new CamelCasePlugin()] })
      const plain = await started(kysely)
      await works(t, plain)
      await plain.swapFact(ALICE, 'totp', undefined, '1')
      await register(plain, ALICE)
      for (const schema of ['made', 'migrated']) await createSchema(query, schema)
      await migrate(query, '--dialect', dialect.name, '--schema', 'migrated')
      await works(t, await started(kysely.withSchema('made')))
      const tenant = await started(kysely.withSchema('migrated'), WITH_PASSKEYS, { createTables: false })
      await works(t, tenant)
      await tenant.forget(ALICE)
      t.strictSame([(await plain.readFacts(ALICE)).length, (await plain.listPasskeys(ALICE)).length], [1, 1])
    })

    await t.test('facts are read by one statement, from indexes', async (t) => {
      const { source, query } = await create(t)
      const sent = []
      const kysely = new Kysely({ dialect: dialect.of(source), log: ({ query }) => { sent.push(query) } })
      const store = await started(kysely)
      const rows = Array.from({ length: 3000 }, (_, n) => `('a${n}', 'totp', 's${n}', 'default', 'r', '"u"', '1')`)
      await query(`insert into ${FACTS} (account, kind, spellings, source, revision, username, value) values ${rows}`)
      await query(`analyze ${name === 'MariaDB' ? 'table' : ''} ${FACTS}`)
      sent.length = 0
      await store.readFacts(ALICE)
      t.equal(sent.length, 1)
      const [{ sql, parameters }] = sent
      const explain = name === 'SQLite' ? 'explain query plan' : 'explain'
      const plan = await kysely.executeQuery(CompiledQuery.raw(`${explain} ${sql}`, [...parameters]))
      t.match(JSON.stringify(plan.rows), /MULTI-INDEX OR|BitmapOr|index_merge/)
    })

    await t.test("an account's own facts are found though Unicode folded its name otherwise", async (t) => {
      const { source, query } = await create(t)
      const store = await started(source)
      await store.swapFact(ALICE, 'totp', undefined, '1')
      await query(`update ${FACTS} set spellings = 'former'`)
      const [fact] = await store.readFacts(ALICE)
      t.ok(await store.swapFact(ALICE, 'totp', fact.revision, '2'))
      t.has(await store.readFacts(account('ALICE')), [{ ...ALICE, value: '2' }], 'a write folds it anew')
    })

    await t.test('a write waits for a lock, and changes nothing once its time is up', async (t) => {
      const { source, connect } = await create(t)
      const store = await started(source)
      await store.swapFact(ALICE, 'totp', undefined, '"old"')
      const [{ revision }] = await store.readFacts(ALICE)
      const lock = gate()
      const rival = new Kysely({ dialect: dialect.of(connect()) }).transaction().execute(async (transaction) => {
        await transaction.updateTable(FACTS).set({ value: '"held"' }).execute()
        await lock.pass()
        throw new Error('rolled back')
      })
      await lock.reached
      const hasty = sqlAccountStore(source, { timeoutSeconds: 0.1 })
      const late = Promise.allSettled([hasty.swapFact(ALICE, 'totp', revision, '"late"'), hasty.forget(ALICE)])
      const patient = store.swapFact(ALICE, 'totp', revision, '"new"')
      await sleep(300)
      lock.open()
      await t.rejects(rival, /rolled back/)
      t.ok(await patient)
      t.strictSame((await late).map(({ status }) => status), ['rejected', 'rejected'])
      t.has(await store.readFacts(ALICE), [{ value: '"new"' }])
    })

    await t.test('what version 1 wrote is still found', async (t) => {
      const { source, query } = await create(t)
      const store = await started(source)
      const literal = (value) => {
        if (typeof value !== 'string') return String(value)
        return `'${name === 'MariaDB' ? value.replaceAll('\\', '\\\\') : value}'`
      }
      for (const [table, rows] of Object.entries(storedFixture('accounts-v1'))) {
        for (const row of rows) {
          await query(`insert into ${table} (${Object.keys(row)}) values (${Object.values(row).map(literal)})`)
        }
      }
      const owner = account('Zoë', 'staff')
      const [fact] = await store.readFacts(account('ZOE', 'staff'))
      t.has(fact, { ...owner, kind: 'example', value: '{"v":1}' })
      t.ok(await store.swapFact(owner, 'example', fact.revision, undefined))
      t.equal(await store.userHandleOf(owner), storedFixture('accounts-v1').user_entities[0].id)
    })

    if (name !== 'MariaDB') return
    const OPTIONS = {
      'only changed rows are counted': { flags: ['-FOUND_ROWS'] },
      'rows are nested arrays': { rowsAsArray: true, nestTables: true },
      'numbers and dates are text': { supportBigNumbers: true, bigNumberStrings: true, dateStrings: true },
      'nothing is cast': { typeCast: false },
      'every long value is JSON': {
        typeCast: (field, next) => field.type === 'BLOB' ? JSON.parse(field.string('utf8')) : next()
      },
      'there is one connection, in another zone': { connectionLimit: 1, timezone: '+09:00' }
    }
    for (const [title, options] of Object.entries(OPTIONS)) {
      await t.test(`a pool where ${title}`, async (t) => {
        const pool = mysql.createPool({ ...addressOf((await create(t)).source), ...options })
        t.teardown(() => pool.end())
        await works(t, await started(pool))
      })
    }
  })
}
