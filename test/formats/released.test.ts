// What each release stored, as write.ts saved it, opened by this build.
import { readdirSync, readFileSync } from 'node:fs'
import * as library from 'fastify-security'
import { decodeJwt } from 'jose'
import t from 'tap'
import { application, FIXTURES, THROTTLE, visitor } from './application.js'
import { backChannelLogout, mockProvider, TOKEN_SECONDS } from './provider.js'
import { setClock, STORAGE } from './storage.js'

/** Until then, logins are taken as stored. Afterwards their users are loaded again. */
const REVALIDATE_SECONDS = 60

async function load ({ query, db, redis }, { ddl, tables, keys = [] }) {
  for (const statement of ddl) await query(statement)
  for (const [table, rows] of Object.entries(tables)) {
    if (rows.length > 0) await db.insertInto(table).values(rows).execute()
  }
  for (const { key, command, expiresAt } of keys) {
    await redis.call(...command)
    await redis.pexpireat(key, expiresAt)
  }
}

/** A browser that has lost one of its two ways in. */
const without = (lost) => (app, { cookies: { [lost]: _lost, ...cookies }, ...login }) =>
  visitor(app, login, { cookies })
const bySession = without('remember-me')
const byCookie = without('sessionId')

const listing = async (app, { name, issuer }) =>
  JSON.parse(JSON.stringify(await app.security.sessions.list(name, { issuer })))
const revoke = (app, { name, issuer }) => app.security.sessions.revoke(name, { issuer })
const entryIn = (list, { listed }) => list.find(({ id }) => id === listed.id)
const onePerName = (logins) => logins.filter((login) => login === logins.find(({ name }) => name === login.name))

function check (t, fixture, create) {
  const { sessions } = fixture
  const remembered = sessions.filter(({ remember }) => remember)
  const managed = sessions.filter(({ managed }) => managed)
  const linked = sessions.filter(({ provider }) => provider)
  // Under the cap, a second login would itself end the first.
  const uncapped = sessions.filter(({ chain }) => chain !== '/capped')

  /** A test on a fresh copy, a moment after it was written. */
  const opened = (t, title, run) => t.test(title, async (t) => {
    const storage = await create(t)
    await load(storage, fixture.stored)
    const skip = setClock(t, Date.parse(fixture.writtenAt) + 1000)
    const app = await application(t, library, storage)
    await run(t, app, skip)
    await app.close()
  })

  /** Namesakes get a copy each, so that it does not matter what the end of one does to the other. */
  function ends (title, logins, end) {
    const firsts = onePerName(logins)
    opened(t, title, async (t, app) => {
      for (const login of firsts) {
        t.ok(entryIn(await listing(app, login), login), `${login.title}: was live`)
        await end(app, login)
        t.notOk(entryIn(await listing(app, login), login), `${login.title}: not listed`)
        t.equal(await bySession(app, login).whoami(), 401, `${login.title}: signed out`)
        if (login.remember) t.equal(await byCookie(app, login).whoami(), 401, `${login.title}: not remembered`)
      }
    })
    const others = logins.filter((login) => !firsts.includes(login))
    if (others.length > 0) ends(`${title}: namesakes`, others, end)
  }

  opened(t, 'sessions are signed in and listed, with their data, until they are revoked', async (t, app, skip) => {
    for (const seconds of [0, REVALIDATE_SECONDS, REVALIDATE_SECONDS]) {
      skip(seconds)
      for (const login of sessions) {
        const { title, listed, me, data, csrf } = login
        const browser = bySession(app, login)
        t.hasStrict(entryIn(await listing(app, login), login), listed, `${title}: listed by username`)
        t.strictSame([await browser.read('/me'), await browser.read('/data')], [me, { data }], `${title}: signed in`)
        const { own, all = [] } = await browser.read('/sessions')
        t.hasStrict([own, entryIn(all, login)], [listed.id, listed], `${title}: listed by request`)
        t.equal((await browser.send('PUT', '/data', data, csrf)).statusCode, 200, `${title}: CSRF token`)
      }
    }
    for (const login of sessions) {
      await revoke(app, login)
      t.equal(await bySession(app, login).whoami(), 401, `${login.title}: revoked after use`)
    }
  })

  ends('revoking by username', sessions, revoke)
  ends('revoking by the session\'s own request', sessions, (app, login) =>
    bySession(app, login).send('DELETE', '/sessions', undefined, login.csrf))
  ends('revoking by the request of a new login', uncapped, async (app, login) =>
    await (await visitor(app, login).signIn('another')).send('DELETE', '/sessions'))
  ends('changePassword', managed, (app, { name }) =>
    app.security.users.changePassword(name, `${name}-password`, 'a-new-password'))
  ends('updateUser, though it is undone at once', managed, async (app, { name: username }) => {
    for (const disabled of [true, false]) await app.security.users.updateUser({ username, disabled })
  })
  ends('back-channel logout by sub', linked, (app, { provider, name }) =>
    backChannelLogout(app, provider, { jti: 'new', sub: name }))
  ends('back-channel logout by sid', linked, (app, { provider, name }) =>
    backChannelLogout(app, provider, { jti: 'new', sid: `sid-of-${name}` }))

  opened(t, 'a revocation from a released session ends a new one', async (t, app) => {
    for (const login of onePerName(uncapped)) {
      const newer = await visitor(app, login).signIn('another')
      await bySession(app, login).send('DELETE', '/sessions', undefined, login.csrf)
      t.equal(await newer.whoami(), 401, login.title)
    }
  })

  opened(t, 'remember-me cookies sign in, again after rotating, and until a revocation', async (t, app, skip) => {
    const browsers = remembered.map((login) => [login, byCookie(app, login)])
    for (const round of ['as released', 'as left by that login']) {
      skip(REVALIDATE_SECONDS)
      for (const [{ title, me }, browser] of browsers) {
        delete browser.cookies.sessionId
        t.strictSame(await browser.read('/me'), { ...me, rememberMe: true }, `${title}: ${round}`)
      }
    }
    for (const [login, browser] of browsers) {
      await revoke(app, login)
      t.equal(await browser.whoami(), 401, `${login.title}: revoked`)
    }
  })

  opened(t, 'a revocation ends the cookies from before it, and no later one', async (t, app) => {
    const expect = async (logins, answer) => {
      for (const login of logins) t.equal(await byCookie(app, login).whoami(), answer ?? login.name, `${login.chain}/`)
    }
    await expect(fixture.revoked, 401)
    await expect(fixture.afterRevocation)
    // A new revocation, on whichever chain, does not undo the old one.
    for (const login of fixture.afterRevocation) {
      await (await visitor(app, login).signIn()).send('DELETE', '/sessions')
      await expect([login, ...fixture.revoked], 401)
    }
  })

  opened(t, 'an anonymous session keeps its CSRF token, data and saved request through a login', async (t, app) => {
    const { cookies, csrf, data, savedRequest } = fixture.anonymous
    const browser = visitor(app, { name: 'alice' }, { cookies })
    t.strictSame([await browser.whoami(), await browser.read('/data')], [401, { data }])
    t.equal((await browser.send('PUT', '/data', data, csrf)).statusCode, 200)
    t.equal((await browser.send('PUT', '/data', data, sessions[0].csrf)).statusCode, 403)
    t.equal((await browser.attempt()).headers.location, savedRequest)
    t.strictSame([await browser.whoami(), await browser.read('/data')], ['alice', { data }])
  })

  opened(t, 'an evicted session is told so, and a live one counts towards the cap', async (t, app) => {
    const live = sessions.find(({ chain }) => chain === fixture.evicted.chain)
    t.equal((await bySession(app, fixture.evicted).read('/me')).code, 'FST_SEC_SESSION_EXPIRED')
    t.equal(await bySession(app, live).whoami(), live.name)
    await visitor(app, live).signIn()
    t.equal((await bySession(app, live).read('/me')).code, 'FST_SEC_SESSION_EXPIRED')
  })

  opened(t, 'exhausted counters refuse until their window ends, and spare a known address', async (t, app, skip) => {
    async function attempt (chain, name, address) {
      const browser = visitor(app, { chain, name }, { address })
      return (await browser.attempt()).statusCode === 429 ? 429 : await browser.whoami()
    }
    for (const { chain, byAddress, byAccount, exhausted, known, fresh } of fixture.throttled) {
      t.equal(await attempt(chain, byAddress, exhausted), 429, `${chain}/: by address`)
      t.equal(await attempt(chain, byAddress, fresh), byAddress, `${chain}/: another address`)
      t.equal(await attempt(chain, byAccount, known), byAccount, `${chain}/: a known address`)
      t.equal(await attempt(chain, byAccount, fresh), 429, `${chain}/: by account`)
    }
    skip(THROTTLE.windowSeconds)
    for (const { chain, byAddress, byAccount, exhausted, fresh } of fixture.throttled) {
      t.equal(await attempt(chain, byAddress, exhausted), byAddress, `${chain}/: by address, later`)
      t.equal(await attempt(chain, byAccount, fresh), byAccount, `${chain}/: by account, later`)
    }
  })

  opened(t, 'an OpenID login finishes, a seen logout token is refused, and tokens open', async (t, app, skip) => {
    const { pending, seenLogout: { provider, claims } } = fixture
    const browser = bySession(app, pending)
    t.equal((await browser.visit(pending.callback)).headers.location, pending.savedRequest)
    t.equal(await browser.whoami(), pending.name)

    // The token is signed anew, with this run's key. The last line shows that its `jti` alone is refused.
    t.equal(await backChannelLogout(app, provider, claims), 400)

    for (const prefix of ['access-of', 'access-for-refresh-of']) {
      for (const login of linked) {
        const { body } = await bySession(app, login).visit(`${login.chain ?? ''}/access-token`)
        t.equal(body, `${prefix}-${login.name}`)
      }
      skip(TOKEN_SECONDS)
    }
    const login = linked.find((each) => each.provider === provider)
    const { headers } = await bySession(app, login).send('POST', '/logout', undefined, login.csrf)
    t.equal(decodeJwt(new URL(headers.location).searchParams.get('id_token_hint')).sub, login.name)
    t.equal(await backChannelLogout(app, provider, { ...claims, jti: 'new' }), 200)
  })
}

mockProvider(t)
const releases = readdirSync(FIXTURES, { withFileTypes: true }).filter((entry) => entry.isDirectory())

for (const [engine, { needs, start }] of Object.entries(STORAGE)) {
  t.test(engine, needs, async (t) => {
    const create = await start(t)
    t.ok(releases.length > 0)
    for (const { name } of releases) {
      const fixture = JSON.parse(readFileSync(new URL(`${name}/${engine}.json`, FIXTURES), 'utf8'))
      await t.test(`written by ${name}`, async (t) => check(t, fixture, create))
    }
  })
}
