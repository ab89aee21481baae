import { randomUUID } from 'node:crypto'
import { passwordEncoder, redisStore } from 'fastify-security'
import { createSentinel, RESP_TYPES } from 'redis'
import t from 'tap'
import { gate, SECRET, start, user } from '../helpers/app.js'
import { client, signedIn } from '../helpers/client.js'
import { eventually } from '../helpers/programs.js'
import { CLIENTS, dump, needsRedis, redisCluster, redisServer } from '../helpers/redis.js'
import { storeContract, storedFixture } from '../helpers/store-contract.js'

const configure = (http) => http.formLogin().and().rememberMe().persistent()
function routes (app) {
  app.get('/open', { authorize: 'permitAll' }, async () => 'ok')
  app.get('/count', async ({ session }) => {
    session.count = (session.count ?? 0) + 1
    return session.count
  })
}
const startOn = (t, store, more) => start(t, { store, secret: SECRET, configure, ...more }, { routes })

async function fresh (t) {
  const running = await redisServer(t)
  const admin = CLIENTS.ioredis.single(t, running)
  admin.on('error', () => {})
  return { running, admin }
}

for (const [shape, startServer] of [['single', redisServer], ['cluster', redisCluster]]) {
  t.test(shape, needsRedis, async (t) => {
    const running = await startServer(t)
    const open = (t, library, options) =>
      redisStore(CLIENTS[library][shape](t, running, options), { prefix: `${randomUUID()}:`, timeoutSeconds: 30 })
    t.jobs = 2
    for (const library of Object.keys(CLIENTS)) {
      t.test(library, async (t) => storeContract(t, async (t) => open(t, library)))
    }

    const typeMapping = { [RESP_TYPES.BLOB_STRING]: Buffer }
    for (const [library, options] of [
      ['ioredis', { keyPrefix: 'app:', lazyConnect: true, stringNumbers: true, scaleReads: 'slave' }],
      ['ioredis', { enableAutoPipelining: true, enableOfflineQueue: false }],
      ['node-redis', { keyPrefix: 'app:', RESP: 2, useReplicas: true, commandOptions: { typeMapping } }]
    ]) {
      t.test(`${library} with ${Object.keys(options).join(', ')}`, async (t) => {
        const store = open(t, library, options)
        const app = await startOn(t, store)
        const [browser] = await Promise.all(
          ['alice', 'bob', 'root'].map((name) => signedIn(app, name, undefined, { 'remember-me': 'on' }))
        )
        t.strictSame(
          [(await browser.get('/count')).body, (await browser.get('/count')).body, await browser.whoami()],
          ['1', '2', 'alice']
        )
        t.strictSame([await app.security.sessions.revoke('alice'), await browser.whoami()], [1, 401])
        t.ok(
          (
            await Promise.all(
              Array.from({ length: 50 }, (_, index) =>
                store.swapValue(`pending:${index}`, undefined, 'a', Date.now() + 60_000)
              )
            )
          ).every(Boolean)
        )
      })
    }
  })
}

for (const [library, { single }] of Object.entries(CLIENTS)) {
  t.test(`${library}: a signed-in GET is one command, and a public one none`, needsRedis, async (t) => {
    const { running, admin } = await fresh(t)
    const app = await startOn(t, redisStore(single(t, running)))
    const browser = await signedIn(app)
    async function commandsOf (work) {
      await admin.config('RESETSTAT')
      t.equal((await work()).statusCode, 200)
      return [...(await admin.info('commandstats')).matchAll(/^cmdstat_(?!config)(.*?):calls=(\d+)/gm)].map(
        ([, name, calls]) => `${calls} ${name}`
      )
    }
    t.strictSame(await commandsOf(() => browser.get('/me')), ['1 hmget'])
    t.strictSame(await commandsOf(() => client(app).get('/open')), [])
  })

  t.test(`${library}: a session's reads share a command, but never one that was sent`, needsRedis, async (t) => {
    const { running, admin } = await fresh(t)
    const redis = single(t, running)
    const app = await startOn(t, redisStore(redis, { timeoutSeconds: 60 }))
    const elsewhere = await startOn(t, redisStore(admin))
    const [alice, bob] = [await signedIn(app), await signedIn(app, 'bob')]
    await admin.config('RESETSTAT')
    const names = await Promise.all([alice, bob, alice, bob].map((browser) => browser.whoami()))
    t.strictSame(names, ['alice', 'bob', 'alice', 'bob'])
    t.match(await admin.info('commandstats'), /cmdstat_hmget:calls=2,/)

    const answer = gate()
    const method = library === 'ioredis' ? 'call' : 'sendCommand'
    const send = redis[method].bind(redis)
    redis[method] = (...given) => send(...given).finally(answer.pass)
    const early = alice.whoami()
    await answer.reached
    await alice.copy(elsewhere).logout()
    const late = alice.whoami()
    for (let turn = 0; turn < 20; turn++) await new Promise(setImmediate)
    answer.open()
    t.strictSame([await early, await late], ['alice', 401])
  })

  t.test(`${library}: nothing is queued while the server is away`, needsRedis, async (t) => {
    const { running, admin } = await fresh(t)
    await running.stop()
    const redis = single(t, running, { keyPrefix: 'app:' })
    const write = (store, key) => store.writeValue(`known:${key}`, 'a', Date.now() + 60_000)
    await t.rejects(write(redisStore(redis, { timeoutSeconds: 0.05 }), 'early'), /not connected/)

    const patient = redisStore(redis, { timeoutSeconds: 3600 })
    await Promise.all([write(patient, 'first'), running.start()])
    await running.stop()
    await eventually(() => redis.status !== 'ready' && !redis.isReady)
    await t.rejects(write(patient, 'late'), /not connected/, 'at once, whatever the time-out')
    await running.start()
    await eventually(() => patient.swapValue('known:next', undefined, 'a', Date.now() + 60_000))
    t.strictSame(await admin.keys('*'), ['app:security:known:next'])
  })
}

t.test('the store holds no cookie and no password hash, and everything in it expires', needsRedis, async (t) => {
  const { admin } = await fresh(t)
  const password = await passwordEncoder().encode('alice-password')
  const app = await startOn(t, redisStore(admin), {
    authentication: (auth) => { auth.inMemoryAuthentication().withUser(user('alice', { password })) },
    configure: (http) => { configure(http.sessionManagement((sessions) => sessions.maximumSessions(1))) }
  })
  const browsers = [client(app), await signedIn(app), await signedIn(app, 'alice', undefined, { 'remember-me': 'on' })]
  await browsers[0].get('/private')
  await browsers[2].get('/count')

  const entries = await dump(admin)
  const cookies = browsers.flatMap(({ cookies }) => Object.values(cookies))
  const remembered = Buffer.from(browsers[2].cookies['remember-me'], 'base64')
    .toString()
    .split(':')
    .map(decodeURIComponent)
  const secrets = [
    SECRET,
    'alice-password',
    password.slice(-20),
    ...cookies.flatMap((value) => value.split('.')),
    ...remembered
  ]
  t.equal(cookies.length, 4)
  t.equal(entries.filter(({ key }) => key.includes(':session:')).length, 3)
  t.strictSame(secrets.filter((secret) => JSON.stringify(entries).includes(secret)), [])
  t.strictSame(entries.filter(({ expiresAt }) => expiresAt < Date.now()), [])
})

t.test('an account\'s index ends with its last session', needsRedis, async (t) => {
  const { admin } = await fresh(t)
  const store = redisStore(admin)
  const now = Date.now()
  const session = (expiresAt) => ({
    login: { account: 'abc', source: 'one' },
    evicted: false,
    notes: {},
    lastSeenAt: now,
    expiresAt
  })
  const end = async () => await admin.pexpiretime('security:{ab}:account:abc') - now
  await store.createSession('ab1', session(now + 90_000))
  await store.createSession('ab2', session(now + 60_000))
  t.equal(await end(), 90_000)
  await store.updateSession('ab2', { expiresAt: now + 120_000 })
  await store.deleteSession('ab1')
  await store.moveSession('ab2', 'ab3')
  t.equal(await end(), 120_000)
  await store.deleteSession('ab3')
  t.strictSame(await admin.keys('*'), [])
})

t.test('a full server refuses strangers, and serves those who are signed in', needsRedis, async (t) => {
  const { admin } = await fresh(t)
  const app = await startOn(t, redisStore(admin))
  const browser = await signedIn(app)
  await admin.config('SET', 'maxmemory', '1')
  t.equal((await client(app).get('/login')).statusCode, 503)
  t.strictSame([(await browser.get('/count')).body, (await browser.get('/count')).body], ['1', '2'])
  await t.rejects(app.security.sessions.revoke('alice'), { statusCode: 503 }, 'the revocation cannot be noted')
  t.equal(await browser.whoami(), 401)
})

t.test('what a hung server finds waiting when it wakes evicts nobody and rotates nothing', needsRedis, async (t) => {
  const { running, admin } = await fresh(t)
  const store = redisStore(admin, { timeoutSeconds: 1 })
  const expiresAt = Date.now() + 60_000
  const login = (key) =>
    store.createSession(
      key,
      { login: { account: 'abc', source: 'one' }, notes: {}, lastSeenAt: 1, expiresAt },
      { maximum: 1, sources: ['one'] }
    )
  await Promise.all([login('ab1'), store.swapValue('remember:a', undefined, 'old', expiresAt)])
  running.signal('SIGSTOP')
  const late = Promise.allSettled([login('ab2'), store.swapValue('remember:a', 'old', 'new', expiresAt)])
  const awake = Date.now() + 1100
  await eventually(() => Date.now() > awake)
  running.signal('SIGCONT')
  await late
  t.strictSame(
    [(await store.listSessions('abc')).map(({ key }) => key), await store.readValue('remember:a')],
    [['ab1'], 'old']
  )
})

t.test('strangers\' sessions and pending logins are bounded', needsRedis, async (t) => {
  const { admin } = await fresh(t)
  const store = redisStore(admin)
  for (let index = 0; index < 100; index++) {
    const expiresAt = Date.now() + 60_000 + index
    await store.createSession(`ab${index}`, { notes: {}, lastSeenAt: 1, expiresAt })
    await store.writeValue(`pending:ab${index}`, 'a', expiresAt)
  }
  t.strictSame(
    [await admin.dbsize(), await store.readValue('pending:ab0'), await store.readValue('pending:ab99')],
    [2 * 65, undefined, 'a']
  )
})

t.test('the guest who was seen longest ago makes room, and nobody who has left counts', needsRedis, async (t) => {
  const { admin } = await fresh(t)
  const store = redisStore(admin, { timeoutSeconds: 30 })
  const now = Date.now()
  const arrive = (key, lastSeenAt, life = 900_000) =>
    store.createSession(key, { notes: {}, lastSeenAt, expiresAt: now + life })
  const present = (...keys) => Promise.all(keys.map(async (key) => await store.readSession(key) !== undefined))

  await arrive('ab-active', 1, 300_000)
  for (let index = 0; index < 70; index++) {
    await arrive(`ab-gone${index}`, 2)
    // As an earlier release removes a session, and as an expiry does.
    await admin.del(`security:{ab}:session:ab-gone${index}`)
  }
  t.strictSame(await present('ab-active'), [true])

  for (let index = 0; index < 100; index++) {
    await arrive(`ab${index}`, 10 + index)
    await store.updateSession('ab-active', { lastSeenAt: 11 + index, expiresAt: now + 300_000 })
  }
  t.strictSame(await present('ab-active', 'ab36', 'ab37'), [true, false, true], 'though its idle limit is shorter')
})

t.test('nothing escapes the bound by a new id, a long stay or a swap', needsRedis, async (t) => {
  const { admin } = await fresh(t)
  const store = redisStore(admin, { timeoutSeconds: 30 })
  const expiresAt = Date.now() + 300_000
  for (let index = 0; index < 100; index++) {
    await store.createSession(`ab${index}`, { notes: {}, lastSeenAt: index, expiresAt })
    await store.moveSession(`ab${index}`, `ab-moved${index}`)
    await store.swapValue(`pending:ab${index}`, undefined, 'a', expiresAt)
  }
  t.equal(await admin.dbsize(), 2 * 65)
  await store.updateSession('ab-moved99', { expiresAt: expiresAt + 60_000 })
  t.equal(await admin.pexpiretime('security:{ab}:strangers'), expiresAt + 60_000)
})

t.test('what version 1 wrote still signs in, and a later version grants nothing', needsRedis, async (t) => {
  const { admin } = await fresh(t)
  const { secret, cookies, entries } = storedFixture('redis-v1')
  for (const { key, command, expiresAt } of entries) {
    await admin.multi().call(...command).pexpireat(key, expiresAt).exec()
  }
  const century = 100 * 365 * 86_400
  const app = await startOn(t, redisStore(admin), {
    secret,
    configure: (http) => configure(http).tokenValiditySeconds(century)
  })
  const browser = client(app, { cookies: { sessionId: cookies.sessionId } })
  t.strictSame(
    [await browser.whoami(), (await browser.get('/count')).body, (await app.security.sessions.list('alice')).length],
    ['alice', '2', 1]
  )
  t.equal(await client(app, { cookies: { 'remember-me': cookies['remember-me'] } }).whoami(), 'alice')
  await admin.hset(entries.find(({ key }) => key.includes(':session:')).key, 'v', '2')
  t.equal(await browser.whoami(), 503)
})

t.test('wrong arguments stop start-up', async (t) => {
  const idle = CLIENTS.ioredis.single(t, { port: 0 }, { lazyConnect: true })
  const sentinel = createSentinel({ name: 'main', sentinelRootNodes: [] })
  for (const wrong of [undefined, null, 'redis://', {}, Promise.resolve(idle), sentinel]) {
    t.throws(() => redisStore(wrong), { code: 'FST_SEC_INVALID_OPTION' })
  }
  for (const wrong of [{ prefix: '' }, { prefix: 'a{}' }, { timeoutSeconds: 0 }]) {
    t.throws(() => redisStore(idle, wrong), { code: 'FST_SEC_INVALID_OPTION' })
  }
  const reader = CLIENTS.ioredis.single(t, {}, { sentinels: [{}], name: 'main', role: 'slave', lazyConnect: true })
  t.throws(() => redisStore(reader), { code: 'FST_SEC_INVALID_OPTION', message: /role: 'slave'/ })
  t.throws(() => redisStore(idle, { timeout: 1 }), { code: 'FST_SEC_UNKNOWN_KEY' })
  await t.rejects(start(t, { store: redisStore(idle) }), { code: 'FST_SEC_INVALID_SECRET' })
})
