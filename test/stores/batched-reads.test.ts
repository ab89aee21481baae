import { AsyncLocalStorage } from 'node:async_hooks'
import { mock } from 'node:test'
import { sqlStore } from 'fastify-security'
import { Kysely, MysqlDialect, PostgresDialect, SqliteDialect } from 'kysely'
import t from 'tap'
import { gate, SECRET, start } from '../helpers/app.js'
import { signedIn } from '../helpers/client.js'
import { ENGINES } from '../helpers/databases.js'

const SESSIONS = 'fastify_security_sessions'
const DIALECTS = {
  SQLite: (database) => new SqliteDialect({ database }),
  PostgreSQL: (pool) => new PostgresDialect({ pool }),
  MariaDB: ({ pool }) => new MysqlDialect({ pool })
}

const times = (count, work) => Promise.all(Array.from({ length: count }, (_, index) => work(index)))
const guest = (data) => ({ evicted: false, notes: {}, data, lastSeenAt: 1, expiresAt: Date.now() + 600_000 })
const context = new AsyncLocalStorage()

for (const [name, engine] of Object.entries(ENGINES)) {
  t.test(name, engine.needs, async (t) => {
    const create = await engine.start(t)

    /** `reads` has the statements that read sessions. `afterRead` runs once the database has answered one. */
    async function setUp (t, options) {
      const { source, connect, query } = await create(t)
      const watch = { reads: [], afterRead () {} }
      async function log ({ query: { sql, parameters } }) {
        if (!/^select id, version.* id in /s.test(sql)) return
        watch.reads.push({ keys: parameters.slice(0, -1).filter(Boolean), context: context.getStore() })
        await watch.afterRead()
      }
      const store = sqlStore(new Kysely({ dialect: DIALECTS[name](source), log }), { batchReads: true, ...options })
      const routes = (app) => app.get('/context', async () => context.getStore())
      const before = (app) => app.addHook('onRequest', ({ query }, _reply, done) => context.run(query.id, done))
      const app = await start(t, { store, secret: SECRET }, { before, routes })
      return { app, store, watch, query, connect }
    }

    await t.test('requests of one turn share a statement, and each keeps its user and its context', async (t) => {
      const { app, watch } = await setUp(t)
      const names = ['alice', 'bob', 'root', 'alice']
      const browsers = []
      for (const each of names) browsers.push(await signedIn(app, each))
      watch.reads.length = 0
      t.strictSame(await times(16, (at) => browsers[at % 4].whoami()), Array(4).fill(names).flat())
      t.strictSame(watch.reads.map(({ keys }) => keys.length), [4])

      const seen = await times(4, async (at) => (await browsers[at].get(`/context?id=${at}`)).body)
      t.strictSame([seen, watch.reads.at(-1).context], [['0', '1', '2', '3'], undefined])
    })

    await t.test('a Kysely instance, which may choose a database by the request, reads in its context', async (t) => {
      const { app, watch } = await setUp(t, { batchReads: undefined })
      const browser = await signedIn(app)
      watch.reads.length = 0
      await times(3, (at) => browser.get(`/context?id=${at}`))
      t.strictSame(watch.reads.map(({ context }) => context).sort(), ['0', '1', '2'])
    })

    await t.test('a read never joins one that was sent, and so cannot miss a finished logout', async (t) => {
      const { app, watch, connect } = await setUp(t, { timeoutSeconds: 60 })
      const elsewhere = await start(t, { store: sqlStore(connect()), secret: SECRET })
      const browser = await signedIn(app)
      const answer = gate()
      watch.afterRead = answer.pass
      const early = browser.whoami()
      await answer.reached
      await browser.copy(elsewhere).logout()
      const late = browser.whoami()
      for (let turn = 0; turn < 20; turn++) await new Promise(setImmediate)
      answer.open()
      t.strictSame([await early, await late], ['alice', 401])
    })

    await t.test('a batch is bounded, and what readers share cannot be changed', async (t) => {
      const { store, watch } = await setUp(t, { timeoutSeconds: 60 })
      for (const at of [0, 63, 64, 149]) await store.createSession(`key${at}`, guest(`${at}`))
      const found = await times(150, (at) => store.readSession(`key${at}`))
      t.strictSame(found.flatMap((session, at) => session ? [[at, session.data]] : []), [
        [0, '0'], [63, '63'], [64, '64'], [149, '149']
      ])
      t.strictSame(watch.reads.map(({ keys }) => keys.length).sort(), [22, 64, 64])

      const login = { account: 'a', source: 'one', authentication: { authorities: ['A'] } }
      await store.createSession('user', { ...guest(), login, notes: { savedRequest: '/' } })
      const isFrozen = (value) =>
        Object.isFrozen(value) && (Object(value) !== value || Object.values(value).every(isFrozen))
      t.strictSame((await times(2, () => store.readSession('user'))).map(isFrozen), [true, true])
    })

    await t.test('a damaged row fails its own request, and a failed statement all', async (t) => {
      const { app, query } = await setUp(t)
      const browsers = [await signedIn(app), await signedIn(app, 'bob')]
      const both = () => times(2, (at) => browsers[at].whoami())
      await query(`alter table ${SESSIONS} rename to away`)
      t.strictSame(await both(), [503, 503])
      await query(`alter table away rename to ${SESSIONS}`)
      t.strictSame(await both(), ['alice', 'bob'])
      await query(`update ${SESSIONS} set login = '{' where login like '%"bob"%'`)
      t.strictSame(await both(), ['alice', 503])
    })

    await t.test('a statement that hangs is a 503 for each of its requests', async (t) => {
      const { app, watch } = await setUp(t)
      const browser = await signedIn(app)
      const answer = gate()
      watch.afterRead = answer.pass
      // The time limit's timer holds nothing open.
      const alive = setInterval(() => {}, 1000)
      t.strictSame(await times(3, () => browser.whoami()), [503, 503, 503])
      clearInterval(alive)
      answer.open()
      t.equal(await browser.whoami(), 'alice')
    })

    if (name === 'SQLite') {
      await t.test('a read does not wait for fake timers', async (t) => {
        const { store } = await setUp(t)
        await store.createSession('key', guest('1'))
        mock.timers.enable({ apis: ['setImmediate', 'setTimeout'] })
        const found = await store.readSession('key').finally(() => mock.timers.reset())
        t.equal(found.data, '1')
      })
    }
  })
}

t.test('a driver\'s own pool has its reads batched, unless batchReads says no', ENGINES.PostgreSQL.needs, async (t) => {
  const { source } = await (await ENGINES.PostgreSQL.start(t))(t)
  t.teardown(await sqlStore(source).start())
  let checkOuts = 0
  source.on('acquire', () => { checkOuts++ })
  async function checkOutsOf (store) {
    const before = checkOuts
    await times(20, (at) => store.readSession(`key-${at}`))
    return checkOuts - before
  }
  const routing = { connect: () => source.connect(), on () {}, listenerCount: () => 1, idleCount: 0 }
  t.ok(await checkOutsOf(sqlStore(source)) < 20)
  t.ok(await checkOutsOf(sqlStore(source, { batchReads: false })) >= 20)
  t.ok(await checkOutsOf(sqlStore(routing)) >= 20)
  t.throws(() => sqlStore(source, { batchReads: 'yes' }), { code: 'FST_SEC_INVALID_OPTION' })
})
