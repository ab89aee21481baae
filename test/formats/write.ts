// Runs a built release, and saves what it stored in test/fixtures/formats/<name>/:
//   npx tap test/formats/write.ts --test-arg=<folder of the release> --test-arg=<name>
import { ok, strictEqual } from 'node:assert'
import { mkdirSync, writeFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { dump } from '../helpers/redis.js'
import { application, FIXTURES, THROTTLE, visitor } from './application.js'
import { backChannelLogout, ISSUER, mockProvider } from './provider.js'
import { setClock, STORAGE } from './storage.js'

const [path, release] = process.argv.slice(2)
ok(path && release, 'Pass the folder of a built release, and a name for its fixtures.')
const library = await import(pathToFileURL(resolve(path, 'dist/lib/index.js')).href)

/** `managed` users are in SQL. The others are in a source of the application's. */
const LOGINS = {
  'with a group, and a persistent cookie': { name: 'alice', managed: true, remember: true },
  'remembered by a persistent cookie': { name: 'bob', managed: true, remember: true, returns: true },
  'remembered by a signed cookie': { name: 'sid', chain: '/signed', managed: true, remember: true, returns: true },
  'with a row in persistent_logins': { name: 'tess', chain: '/table', managed: true, remember: true },
  'from before an upgrade of the hash': { name: 'uma', managed: true },
  'under a cap': { name: 'eve', chain: '/capped', managed: true },
  'of a second source, by email': { name: 'dave', typed: 'dave@example.com' },
  'of a chain\'s source, by email': { name: 'erin', typed: 'erin@example.com', chain: '/mail', remember: true },
  'of a custom provider': { name: 'pat' },
  'of an OpenID provider': { name: 'olivia', provider: 'company', issuer: ISSUER },
  'of an OpenID provider, mapped': { name: 'mike', chain: '/mapped', provider: 'mapped', managed: true },
  'of a customer': { name: 'sam', managed: true, remember: true },
  'of his namesake on the staff': { name: 'sam', chain: '/staff', remember: true }
}

async function inTurn (items, work) {
  const results = []
  for (const item of items) results.push(await work(item))
  return results
}

async function addUsers ({ security: { users } }, db) {
  const names = Object.values(LOGINS).filter(({ managed }) => managed).map(({ name }) => name)
  for (const username of [...names, 'rita', 'tom', 'tina']) {
    await users.createUser({ username, password: `${username}-password`, authorities: ['ROLE_USER'] })
  }
  // The package has no call that writes an outdated hash, or a group.
  await db.updateTable('users').set({ password: '{noop}uma-password' }).where('username', '=', 'uma').execute()
  await db.insertInto('groups').values({ group_name: 'editors' }).execute()
  await db.insertInto('group_members').values({ group_id: 1, username: 'alice' }).execute()
  await db.insertInto('group_authorities').values({ group_id: 1, authority: 'ROLE_EDITOR' }).execute()
}

async function withData (browser, owner) {
  const data = [owner, 'crème', '😀', '"\\']
  strictEqual((await browser.send('PUT', '/data', data)).statusCode, 200)
  return { data, csrf: browser.cookies['XSRF-TOKEN'] ?? await browser.token(), cookies: browser.cookies }
}

/** A login, with what the release says of it. */
async function session (app, [title, { returns, ...login }]) {
  const browser = await visitor(app, login).signIn()
  if (returns) {
    delete browser.cookies.sessionId
    strictEqual((await browser.read('/me')).rememberMe, true)
  }
  const { own, all } = await browser.read('/sessions')
  const { id, createdAt, rememberMe, details, userAgent } = all.find(({ id }) => id === own)
  const listed = { id, createdAt, rememberMe, details, userAgent }
  return { title, ...login, me: await browser.read('/me'), listed, ...await withData(browser, title) }
}

async function anonymous (app) {
  const browser = visitor(app, {})
  const savedRequest = '/me?from=before'
  await browser.visit(savedRequest)
  return { savedRequest, ...await withData(browser, 'a stranger') }
}

async function pending (app) {
  const login = { name: 'penny', provider: 'company' }
  const browser = visitor(app, login)
  const savedRequest = '/me?from=openid'
  await browser.visit(savedRequest)
  return { ...login, savedRequest, callback: await browser.leave(), cookies: browser.cookies }
}

async function remembered (app, name, chains) {
  const logins = chains.map((chain) => ({ name, chain, remember: true }))
  return await inTurn(logins, async (login) => ({ ...login, cookies: (await visitor(app, login).signIn()).cookies }))
}

/** Uses up one user's attempts from one address, and another's from all addresses but a known one. */
async function throttled (app, { chain, byAddress, byAccount }) {
  const [exhausted, known, fresh] = ['192.0.2.1', '192.0.2.2', '192.0.2.3']
  const fail = (name, address) => visitor(app, { name, chain }, { address }).attempt('wrong')
  await visitor(app, { name: byAccount, chain }, { address: known }).signIn()
  for (let count = 0; count < THROTTLE.maxFailures; count++) await fail(byAddress, exhausted)
  for (let count = 0; count < THROTTLE.maxAccountFailures; count++) await fail(byAccount, `198.51.100.${count}`)
  strictEqual((await fail(byAddress, exhausted)).statusCode, 429)
  strictEqual((await fail(byAccount, fresh)).statusCode, 429)
  return { chain, byAddress, byAccount, exhausted, known, fresh }
}

/** Gives what browsers and the provider are left with. */
async function use (app) {
  const evicted = { name: 'eve', chain: '/capped' }
  evicted.cookies = (await visitor(app, evicted).signIn()).cookies

  const revoked = await remembered(app, 'rita', ['', '/signed', '/staff'])
  await app.security.sessions.revoke('rita')
  const afterRevocation = await remembered(app, 'rita', ['', '/signed', '/staff'])

  const seenLogout = { provider: 'company', claims: { sub: 'olivia', jti: 'seen' } }
  strictEqual(await backChannelLogout(app, seenLogout.provider, seenLogout.claims), 200)

  return {
    sessions: await inTurn(Object.entries(LOGINS), (entry) => session(app, entry)),
    anonymous: await anonymous(app),
    evicted,
    revoked,
    afterRevocation,
    seenLogout,
    pending: await pending(app),
    throttled: [
      await throttled(app, { chain: '', byAddress: 'tom', byAccount: 'tina' }),
      await throttled(app, { chain: '/staff', byAddress: 'ted', byAccount: 'tara' })
    ]
  }
}

const asStored = (row) => Object.fromEntries(Object.entries(row).map(([column, value]) =>
  [column, value instanceof Date ? value.toISOString().replace('T', ' ').replace('Z', '') : value]))

/** In the order of their creation, which suits their foreign keys. */
async function tablesOf (db, ddl) {
  const names = ddl.flatMap((statement) => /^create table (?:if not exists )?\W?(\w+)/.exec(statement)?.[1] ?? [])
  return Object.fromEntries(await inTurn(names, async (name) =>
    [name, (await db.selectFrom(name).selectAll().execute()).map(asStored)]))
}

// The folder must be new: fixtures are never rewritten.
const folder = new URL(`${release}/`, FIXTURES)
mkdirSync(folder)
mockProvider(t)

for (const [engine, { year, start }] of Object.entries(STORAGE)) {
  t.test(engine, async (t) => {
    const ddl = []
    const create = await start(t)
    const { db, redis } = await create(t, ({ query: { sql } }) => { if (/^(create|alter) /.test(sql)) ddl.push(sql) })
    setClock(t, Date.UTC(year, 0, 1, 12))
    const app = await application(t, library, { source: db, redis })
    await addUsers(app, db)
    const held = await use(app)
    await app.close()
    const stored = { ddl, tables: await tablesOf(db, ddl), keys: redis && await dump(redis) }
    const fixture = { writtenAt: new Date(), ...held, stored }
    writeFileSync(new URL(`${engine}.json`, folder), `${JSON.stringify(fixture, null, 2)}\n`)
  })
}
