// What a login costs at the driver, and that the calls which it shares keep every guarantee.
import { hash, randomUUID } from 'node:crypto'
import { redisStore, sqlStore } from 'fastify-security'
import t from 'tap'
import { basic, SECRET, start, user } from '../helpers/app.js'
import { client, signedIn } from '../helpers/client.js'
import { ENGINES } from '../helpers/databases.js'
import { eventually, freePort } from '../helpers/programs.js'
import { CLIENTS, needsRedis, redisCluster, redisServer } from '../helpers/redis.js'
import { plain } from '../helpers/sql-app.js'

const OPTIONS = { timeoutSeconds: 30 }
const SWEEP = /limit 512|offset 100000/
const USERS = [user('alice', { id: 7 }), user('bob'), user('off', { disabled: true })]

const times = (count, work) => Promise.all(Array.from({ length: count }, (_, index) => work(index)))
const tally = (statuses) =>
  statuses.reduce((counts, status) => ({ ...counts, [status]: (counts[status] ?? 0) + 1 }), {})

/** Notes the calls of a driver's method in `wire.calls`. The call numbered `wire.failAt` fails, before or after. */
function tap (wire, driver, method) {
  const real = driver[method].bind(driver)
  driver[method] = async (...given) => {
    if (SWEEP.test(given[0]) || wire.calls.push(given) !== wire.failAt) return await real(...given)
    if (wire.when === 'after') await real(...given)
    throw new Error('The connection was lost')
  }
}

const inSql = (name) => async (t) => {
  const create = await ENGINES[name].start(t)
  return async (t) => {
    const { connect } = await create(t)
    return (wire) => {
      const source = connect()
      if (name === 'PostgreSQL') source.on('connect', (connection) => tap(wire, connection, 'query'))
      return sqlStore(source, OPTIONS)
    }
  }
}

const inRedis = (library, shape, startServer) => async (t) => {
  const running = await startServer(t)
  return async (t) => {
    const prefix = `${randomUUID()}:`
    return (wire) => {
      const redis = CLIENTS[library][shape](t, running)
      tap(wire, redis, library === 'ioredis' ? 'call' : 'sendCommand')
      return redisStore(redis, { ...OPTIONS, prefix })
    }
  }
}

/** One node that has every slot refuses a script across slots, as a managed service with one address does. */
async function hiddenCluster (t) {
  const running = await redisServer(t, '--cluster-enabled', 'yes', '--cluster-port', String(await freePort()))
  const admin = CLIENTS.ioredis.single(t, running).on('error', () => {})
  await admin.cluster('ADDSLOTSRANGE', 0, 16383)
  await eventually(async () => (await admin.cluster('INFO')).includes('cluster_state:ok'))
  return running
}

/** As a proxy that shards does, the client sends each command to the server of its first key, or of that key's tag. */
async function behindShardingProxy (t) {
  const servers = [await redisServer(t), await redisServer(t)]
  return async (t) => {
    const prefix = `${randomUUID()}:`
    return () => {
      const clients = servers.map((running) => CLIENTS.ioredis.single(t, running).on('error', () => {}))
      const calls = clients.map((each) => each.call.bind(each))
      clients[0].call = (...command) => {
        const key = command[command[0].startsWith('eval') ? 3 : 1]
        return calls[hash('sha1', /{(.+?)}/.exec(key)?.[1] ?? key, 'buffer')[0] % 2](...command)
      }
      return redisStore(clients[0], { ...OPTIONS, prefix })
    }
  }
}

/** `trips` are those of a login and of a failed one. */
const KINDS = {
  ioredis: { needs: needsRedis, start: inRedis('ioredis', 'single', redisServer), trips: [4, 4] },
  'node-redis': { needs: needsRedis, start: inRedis('node-redis', 'single', redisServer), trips: [4, 4] },
  PostgreSQL: { needs: ENGINES.PostgreSQL.needs, start: inSql('PostgreSQL'), trips: [8, 6] },
  'Redis Cluster': { needs: needsRedis, start: inRedis('ioredis', 'cluster', redisCluster) },
  'a Cluster behind one address': { needs: needsRedis, start: inRedis('ioredis', 'single', hiddenCluster) },
  'a proxy that shards': { needs: needsRedis, start: behindShardingProxy },
  MariaDB: { needs: ENGINES.MariaDB.needs, start: inSql('MariaDB') }
}

/** One process. Users are found by name or by email. `checked` has those whose stored password was looked at. */
async function member (t, open, { wrap = (store) => store, configure = () => {}, provider } = {}) {
  const wire = { calls: [] }
  const counts = { lookUps: 0, checked: new Set() }
  const users = {
    async loadUserByUsername (name) {
      counts.lookUps++
      const found = USERS.find(({ username }) => [username, `${username}@example.com`].includes(name))
      return found && { ...found, get password () { counts.checked.add(this); return found.password } }
    }
  }
  const app = await start(t, {
    secret: SECRET,
    store: wrap(open(wire)),
    authentication (auth) {
      if (provider) auth.authenticationProvider(provider)
      auth.userDetailsService(users).passwordEncoder(plain)
    },
    configure (http) {
      configure(http.formLogin().and().httpBasic().and())
    }
  })

  async function post (username, password = `${username}-password`, remoteAddress = '192.0.2.1', fault = {}) {
    const browser = client(app, { remoteAddress })
    const form = { _csrf: await browser.token(), username, password }
    const before = browser.copy()
    Object.assign(wire, { calls: [] }, fault)
    const { statusCode, headers } = await browser.send({ method: 'POST', url: '/login', form })
    wire.failAt = undefined
    return { browser, before, form, answer: headers.location ?? statusCode, trips: wire.calls.length }
  }
  const attempt = async (remoteAddress, ...credentials) =>
    (await app.inject({ url: '/me', remoteAddress, headers: basic(...credentials) })).statusCode
  return { app, post, attempt, counts }
}

/** Redis learns each script at its first use. */
async function warmedUp (...given) {
  const self = await member(...given)
  for (const password of ['bob-password', 'wrong']) await self.post('bob', password, '203.0.113.1')
  return self
}

for (const [name, { needs, start: startKind, trips: [ofLogin, ofFailure] = [] }] of Object.entries(KINDS)) {
  t.test(name, needs, async (t) => {
    const create = await startKind(t)

    await t.test('parallel guesses keep to the limits, beside a process that shares no calls', async (t) => {
      const open = await create(t)
      const all = [await member(t, open), await member(t, open), await member(t, open, { wrap: (s) => ({ ...s }) })]
      const guesses = (count, from, nameOf) =>
        times(count, (at) => all[at % 3].attempt(from(at), nameOf(at), `guess-${at}`)).then(tally)
      const checks = () => all.reduce((sum, { counts }) => sum + counts.checked.size, 0)

      t.equal(await all[0].attempt('198.51.100.1', 'alice'), 200)
      all[0].counts.checked.clear()
      t.strictSame(await guesses(30, () => '192.0.2.1', () => 'nobody'), { 401: 10, 429: 20 })
      t.strictSame(await guesses(70, (at) => `192.0.2.${at}`, () => 'alice'), { 401: 50, 429: 20 })
      t.equal(checks(), 50)
      const spelling = (at) => at % 2 ? 'bob' : 'bob@example.com'
      t.strictSame(await guesses(30, () => '192.0.2.1', spelling), { 401: 20, 429: 10 })
      t.equal(checks(), 50 + 10, 'two spellings share the limit of their account')

      const fresh = await member(t, open)
      t.equal((await fresh.post('alice', undefined, '198.51.100.1')).answer, '/', 'the owner is not locked out')
      t.equal((await (await member(t, open)).post('alice', undefined, '198.51.100.2')).answer, 429)
    })

    await t.test('a login ends the earlier session, tells its late requests, and keeps to the cap', async (t) => {
      const open = await create(t)
      const configure = (http) => http.sessionManagement().maximumSessions(2)
      const both = [await member(t, open, { configure }), await member(t, open, { configure })]
      const { browser, before, form } = await both[0].post('alice')
      t.equal((await before.get('/login')).headers['set-cookie'], undefined, 'the new cookie is left alone')
      t.equal((await before.send({ method: 'POST', url: '/login', form })).statusCode, 403)

      const asAlice = browser.copy()
      await browser.login('bob')
      const { sessions } = both[1].app.security
      t.strictSame([await asAlice.whoami(), await browser.whoami(), await sessions.list('alice')], [401, 'bob', []])

      await times(8, (at) => signedIn(both[at % 2].app, 'bob'))
      t.equal((await sessions.list('bob')).length, 2)
    })

    if (!ofLogin) return

    await t.test(`a login takes ${ofLogin} round trips, and any failed one ${ofFailure}`, async (t) => {
      const open = await create(t)
      const { post } = await warmedUp(t, open)
      const logIn = async (title, send = post) =>
        t.has(await send('alice'), { answer: '/', trips: ofLogin }, title)
      await logIn('the first from an address')
      await logIn('a repeated one')
      await logIn('in a process that has not seen the user', (await warmedUp(t, open)).post)

      for (const address of ['192.0.2.1', '192.0.2.1', '192.0.2.2']) {
        for (const [typed, password] of [['nobody'], ['off'], ['alice', 'wrong'], ['alice@example.com', 'wrong']]) {
          t.has(await post(typed, password, address), { answer: '/login?error', trips: ofFailure }, typed)
        }
      }
      await logIn('after failures')
    })

    await t.test('what another process counted costs one more, and a closed account no more', async (t) => {
      const open = await create(t)
      const [one, other] = [await warmedUp(t, open), await warmedUp(t, open)]
      for (const typed of ['alice', 'nobody']) {
        await one.post(typed, 'wrong')
        t.equal((await other.post(typed, 'wrong')).trips, ofFailure + 1, typed)
      }
      for (let count = 0; count < 8; count++) await other.post('alice', 'wrong')
      t.has(await other.post('alice@example.com', 'alice-password'), { answer: '/login?error', trips: ofFailure })

      const { lookUps } = other.counts
      t.has(await other.post('alice'), { answer: 429, trips: 2 })
      t.equal(other.counts.lookUps, lookUps, 'a name that is known to be closed is not looked up')
    })

    await t.test('a provider of the application\'s own sees no password of a closed name', async (t) => {
      const open = await create(t)
      const { attempt } = await member(t, open, { provider: { supports: () => true, authenticate: () => null } })
      await times(10, () => attempt('192.0.2.1', 'alice', 'wrong'))
      const seen = []
      const provider = { supports: () => true, authenticate: ({ password }) => { seen.push(password) } }
      t.strictSame([await (await member(t, open, { provider })).attempt('192.0.2.1', 'alice'), seen], [429, []])
    })

    await t.test('whichever round trip fails, the login is not kept, and no verdict is told', async (t) => {
      const { app, post } = await warmedUp(t, await create(t))
      for (const when of ['before', 'after']) {
        for (let failAt = 1; failAt <= ofLogin; failAt++) {
          const { browser, answer } = await post('alice', undefined, `192.0.2.${failAt}`, { failAt, when })
          const outcome = [answer, await browser.whoami(), await app.security.sessions.list('alice')]
          t.strictSame(outcome, [503, 401, []], `${when} call ${failAt}`)
        }
        for (const failAt of [2, 3]) t.equal((await post('alice', 'wrong', '192.0.2.99', { failAt, when })).answer, 503)
      }
    })

    await t.test('a store that the application has wrapped or patched sees every write', async (t) => {
      for (const wrap of [(store, more) => ({ ...store, ...more }), Object.assign]) {
        const kinds = new Set()
        const spying = (store) => Object.fromEntries(['writeValue', 'swapValue'].map((method) => {
          const real = store[method]
          return [method, (key, ...rest) => kinds.add(key.split(':')[0]) && real(key, ...rest)]
        }))
        const { post } = await member(t, await create(t), { wrap: (store) => wrap(store, spying(store)) })
        t.strictSame([(await post('alice')).answer, [...kinds].sort()], ['/', ['ended', 'known', 'throttle']])
      }
    })
  })
}
