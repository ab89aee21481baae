import { loginConfigurer, memoryAccountStore, sqlAccountStore } from 'fastify-security'
import t from 'tap'
import { basic, SECRET, standardUsers, start, statusOf, user, userService } from '../helpers/app.js'
import { client, signedIn } from '../helpers/client.js'
import { ENGINES } from '../helpers/databases.js'
import { codeOf, enrolled, giveCode, held, postJson } from '../helpers/factors.js'

const configure = (http) => http.formLogin().and().httpBasic().and().multiFactor()
const open = (t, authentication, options) =>
  start(t, { configure, authentication, secret: SECRET, accountStore: memoryAccountStore(), ...options })
const isHeld = async (app, ...credentials) =>
  (await client(app).login(...credentials)).headers.location === '/login/second-factor'
const database = async (t) => (await ENGINES.SQLite.start())(t)
const sqlUsers = (source) => (auth) =>
  auth.sqlAuthentication().dataSource(source).withDefaultSchema().withUser(user('alice'))

const OTHER = { password: '{noop}other' }
const staff = (auth) => auth.userDetailsService(userService(user('alice'))).name('staff')
const customers = (auth) => auth.userDetailsService(userService(user('alice', OTHER))).name('customers')

t.test('start-up stops for a store or a name that would lose an enrolment', async (t) => {
  const { source } = await database(t)
  const service = (auth) => auth.userDetailsService(userService())
  const cases = [
    ['FST_SEC_ACCOUNT_STORE_MISSING', service, { accountStore: undefined }],
    ['FST_SEC_INVALID_SECRET', sqlUsers(source), { accountStore: undefined, secret: undefined }],
    ['FST_SEC_INVALID_SECRET', service, { accountStore: sqlAccountStore(source), secret: undefined }],
    ['FST_SEC_INVALID_OPTION', service, { accountStore: {} }],
    ['FST_SEC_SOURCE_NAME', (auth) => [service(auth), staff(auth)]],
    ['FST_SEC_SOURCE_NAME', (auth) => [staff(auth), staff(auth)]],
    ['FST_SEC_SOURCE_NAME', staff, {
      chains: [{ authentication: service, configure: (http) => http.antMatcher('/a/**') }]
    }],
    ['FST_SEC_INVALID_OPTION', (auth) => service(auth).name('two words')],
    ['FST_SEC_INVALID_OPTION', service, { configure: (http) => configure(http).trustDevices(0) }],
    ['FST_SEC_INVALID_OPTION', service, { configure: (http) => configure(http).totpUrl('/a?b') }],
    ['FST_SEC_INVALID_OPTION', service, {
      configure: (http) => http.multiFactor().and().sessionManagement().sessionCreationPolicy('stateless')
    }],
    ['FST_SEC_ENDPOINT_OUTSIDE_CHAIN', service, { configure: (http) => http.antMatcher('/app/**').multiFactor() }]
  ]
  for (const [code, authentication, options] of cases) await t.rejects(open(t, authentication, options), { code })
})

t.test('without a feature that needs them, sources need no names and there is no store', async (t) => {
  const authentication = (auth) => [standardUsers(auth), auth.userDetailsService(userService())]
  const app = await start(t, { authentication })
  await t.rejects(app.security.accounts.forget('alice'), { code: 'FST_SEC_FEATURE_MISSING' })
})

t.test('facts go by the source\'s name, whatever its place', async (t) => {
  const accountStore = memoryAccountStore()
  const app = await open(t, (auth) => [staff(auth), customers(auth)], { accountStore })
  const namesake = await signedIn(app, 'alice', 'other')
  await enrolled(app)
  t.equal(await namesake.whoami(), 'alice')

  const swapped = await open(t, (auth) => [customers(auth), staff(auth)], { accountStore })
  t.strictSame([await isHeld(swapped), await isHeld(swapped, 'alice', 'other')], [true, false])
  await t.rejects(open(t, standardUsers, { accountStore }), { code: 'FST_SEC_SOURCE_NAME', message: /"staff"/ })

  const { accounts } = swapped.security
  for (const options of [undefined, { source: 'nobody' }]) {
    await t.rejects(accounts.resetFactors('alice', options), { code: 'FST_SEC_INVALID_OPTION' })
  }
  await accounts.resetFactors('alice', { source: 'customers' })
  t.equal(await isHeld(swapped), true)
  await accounts.resetFactors('alice', { source: 'staff' })
  t.equal(await isHeld(swapped), false)
})

t.test('a lone source is "default", also when one table is declared on two chains', async (t) => {
  const { source } = await database(t)
  const api = { authentication: sqlUsers(source), configure: (http) => http.antMatcher('/api/**').httpBasic() }
  const app = await open(t, sqlUsers(source), { accountStore: undefined, chains: [api] })
  t.equal(await statusOf(app, '/api/me', 'alice'), 200)
  await enrolled(app)
  t.equal(await statusOf(app, '/api/me', 'alice'), 401)
  const grown = (auth) => [sqlUsers(source)(auth).name('default'), customers(auth)]
  t.equal(await isHeld(await open(t, grown, { accountStore: undefined })), true)
})

t.test('a provider without a name is asked for the factors of its chain\'s user, and cannot change them', async (t) => {
  const provider = {
    supports: ({ kind }) => kind === 'password',
    authenticate: ({ username, password }) => password === 'legacy' ? { name: username } : undefined
  }
  const beside = (options) => (auth) => [staff(auth), auth.authenticationProvider(provider, options)]
  const app = await open(t, beside())
  t.equal((await postJson(await signedIn(app, 'alice', 'legacy'), '/account/totp')).json().code, 'FST_SEC_NO_ACCOUNT')
  const earlier = await signedIn(app, 'alice', 'legacy')
  await enrolled(app)
  t.strictSame([await earlier.whoami(), await isHeld(app, 'alice', 'legacy')], [401, true])

  const required = await open(t, beside(), { configure: (http) => configure(http).requiredFor(() => true) })
  await held(required, 'alice', 'legacy')
  t.match(required.logged('FST_SEC_SOURCE_NAME'), [{ msg: /cannot enrol/ }])

  const named = await open(t, beside({ name: 'legacy' }))
  await enrolled(named, 'alice', 'legacy')
  t.strictSame([await isHeld(named), await isHeld(named, 'alice', 'legacy')], [false, true])

  const alone = await open(t, (auth) => auth.authenticationProvider(provider))
  const { secret } = await enrolled(alone, 'alice', 'legacy')
  t.equal((await giveCode(await held(alone, 'alice', 'legacy'), codeOf(secret, 1))).statusCode, 200)
  t.equal(await isHeld(alone, 'ALICE', 'legacy'), true, 'it cannot tell spellings apart')
})

t.test('a chain whose users come from no declared source is asked for the factors of every source', async (t) => {
  const provider = { supports: () => true, authenticate: ({ username }) => ({ name: username }) }
  const wrapper = { loadUserByUsername: (name) => user(name) }
  const gateway = (http) => http.antMatcher('/gateway/**').preAuthenticated().trustedProxies('127.0.0.1')
  const apart = (auth) => auth.parentAuthenticationManager(null)
  const chains = [
    {
      authentication: (auth) => apart(auth).authenticationProvider(provider),
      configure: (http) => http.antMatcher('/api/**').httpBasic()
    },
    { authentication: apart, configure: (http) => gateway(http).userDetailsService(wrapper) }
  ]
  const app = await open(t, (auth) => [customers(auth), staff(auth)], { chains })
  const all = async (name) => [
    await statusOf(app, '/api/me', name),
    (await app.inject({ url: '/gateway/me', headers: { 'x-forwarded-user': name } })).statusCode
  ]
  t.strictSame(await all('alice'), [200, 200])
  await enrolled(app)
  t.strictSame([await all('alice'), await all('bob')], [[401, 403], [200, 200]])
})

t.test('a login that fits users of two sources takes the factors of neither', async (t) => {
  const own = (name) =>
    loginConfigurer({ name, matcher: `/${name}`, credentials: () => ({ kind: name }), verify: () => ({ name }) })
  const more = (auth) => auth.userDetailsService(userService(user('alice'), user('sam'))).name('staff')
  const provider = (auth) => auth.authenticationProvider({ supports: () => false, authenticate () {} }, { name: 'old' })
  const app = await open(t, (auth) => [customers(auth), more(auth), provider(auth)], {
    configure: (http) => configure(http).and().apply(own('alice')).and().apply(own('sam'))
  })
  const by = async (name) => (await postJson(client(app), `/${name}`)).json().code
  t.strictSame([await by('alice'), await by('sam')], [undefined, undefined])
  for (const name of ['alice', 'sam']) await enrolled(app, name)
  t.strictSame([await by('alice'), await by('sam')], ['FST_SEC_BAD_CREDENTIALS', 'FST_SEC_SECOND_FACTOR_REQUIRED'])
})

t.test('no spelling of a name gets past its second factor, and no other user is asked for it', async (t) => {
  const loadUserByUsername = (username) => username.toLowerCase() === 'alice' ? { ...user('alice'), username } : null
  const app = await open(t, (auth) => auth.userDetailsService({ loadUserByUsername }))
  const earlier = await signedIn(app, 'aLiCe', 'alice-password')
  const { secret } = await enrolled(app)
  for (const name of ['ALICE', 'Alice']) t.equal(await isHeld(app, name, 'alice-password'), true)
  t.equal((await app.inject({ url: '/', headers: basic('ALICE', 'alice-password') })).statusCode, 401)
  t.equal((await giveCode(await held(app, 'ALICE', 'alice-password'), codeOf(secret, 1))).statusCode, 200)
  t.equal((await postJson(earlier, '/account/totp/remove')).statusCode, 401)

  const shared = { password: '{noop}shared' }
  const three = userService(user('bob', shared), user('Bob', shared), user('böb'))
  const exact = await open(t, (auth) => auth.userDetailsService(three))
  await enrolled(exact, 'bob', 'shared')
  t.strictSame([await isHeld(exact, 'Bob', 'shared'), await isHeld(exact, 'böb')], [false, false])
})

t.test('resetFactors() removes the factors, and ends the user\'s logins', async (t) => {
  const events = []
  const app = await open(t, standardUsers, { hooks: { onFactorChanged: ({ change }) => events.push(change) } })
  const { browser, recoveryCodes } = await enrolled(app)
  await giveCode(await held(app), recoveryCodes[0])
  const waiting = await held(app)
  t.equal(await app.security.accounts.resetFactors('alcie'), false)
  t.equal(await app.security.accounts.resetFactors('ALICE'), true)
  t.strictSame([await browser.whoami(), await isHeld(app)], [401, false])
  t.equal((await giveCode(waiting, recoveryCodes[1])).statusCode, 401)
  t.strictSame(events, ['added', 'used', 'reset'])
})

t.test('a new namesake inherits nothing', async (t) => {
  const { source, query } = await database(t)
  const app = await open(t, sqlUsers(source), { accountStore: undefined })
  const { users, accounts } = app.security
  const create = () => users.createUser({ username: 'alice', password: 'alice-password', roles: ['USER'] })
  const deleteRows = () => Promise.all(['authorities', 'users'].map((table) => query(`delete from ${table}`)))
  const facts = async () => (await query('select * from fastify_security_account_facts')).length

  await enrolled(app)
  await t.rejects(create(), { code: 'FST_SEC_USER_EXISTS' })
  t.equal(await isHeld(app), true)
  await users.deleteUser('alice')
  t.equal(await facts(), 0)

  await create()
  await enrolled(app)
  await deleteRows()
  await create()
  t.equal(await isHeld(app), false)

  await enrolled(app)
  await deleteRows()
  await accounts.forget('alice')
  t.equal(await facts(), 0)

  await create()
  await enrolled(app)
  await deleteRows()
  await users.createUser({ username: 'Alice', password: 'Alice-password', roles: ['USER'] })
  t.equal(await isHeld(app, 'Alice'), false)
})

for (const [name, engine] of Object.entries(ENGINES)) {
  t.test(`a script without second factors deletes a user's facts too: ${name}`, engine.needs, async (t) => {
    const { source } = await (await engine.start(t))(t)
    const { users } = (await start(t, { authentication: sqlUsers(source) })).security
    const sam = { username: 'sam', password: 'sam-password', roles: ['USER'] }
    await users.createUser(sam)
    const app = await open(t, sqlUsers(source), { accountStore: undefined })
    await enrolled(app, 'sam')
    await users.deleteUser('sam')
    await users.createUser(sam)
    t.equal(await (await signedIn(app, 'sam')).whoami(), 'sam')
  })
}

t.test('security.users takes a source', async (t) => {
  const { source } = await database(t)
  const app = await open(t, (auth) =>
    [auth.inMemoryAuthentication().name('ops').withUser(user('alice')), sqlUsers(source)(auth).name('people')])
  const { deleteUser, userExists } = app.security.users
  await deleteUser('alice', { source: 'ops' })
  t.strictSame([await userExists('alice', { source: 'ops' }), ...await Promise.all(['alice'].map(userExists))], [
    false, true
  ])
  await t.rejects(deleteUser('alice', { source: 'nobody' }), { code: 'FST_SEC_INVALID_OPTION' })
})

t.test('forget() leaves a user of a similar name alone', async (t) => {
  const loadUserByUsername = (address) => address === 'rene@example.test' ? user('René') : undefined
  const app = await open(t, (auth) => auth.userDetailsService({ loadUserByUsername }))
  await enrolled(app, 'rene@example.test', 'René-password')
  await app.security.accounts.forget('Rene')
  t.equal(await isHeld(app, 'rene@example.test', 'René-password'), true)
})

t.test('secrets are sealed, and survive a rotation', async (t) => {
  const { source, query } = await database(t)
  const NEXT = 'another-secret-of-more-than-32-characters'
  const under = (secret) => open(t, standardUsers, { secret, accountStore: sqlAccountStore(source) })
  const first = await under(SECRET)
  const [alice, bob, root] = [await enrolled(first), await enrolled(first, 'bob'), await enrolled(first, 'root')]
  const stored = JSON.stringify(await query('select * from fastify_security_account_facts'))
  for (const hidden of [alice.secret, ...alice.recoveryCodes]) {
    t.notOk([hidden, hidden.replaceAll('-', '')].some((form) => stored.includes(form)))
  }

  const lost = await under(NEXT)
  const waiting = await held(lost, 'root')
  for (let at = 0; at < 11; at++) t.equal((await giveCode(waiting, codeOf(root.secret, 1))).statusCode, 401)
  t.match(lost.logged('FST_SEC_TOTP_UNREADABLE')[0], { level: 50, username: 'root' })
  t.equal((await giveCode(waiting, root.recoveryCodes[0])).statusCode, 200)
  t.strictSame(await lost.security.accounts.resealSecrets(), { resealed: 0, unreadable: 3 })

  const both = await under([NEXT, SECRET])
  t.equal((await giveCode(await held(both), codeOf(alice.secret, 1))).statusCode, 200)
  t.strictSame(await both.security.accounts.resealSecrets(), { resealed: 2, unreadable: 0 }, 'a login sealed the third')
  t.strictSame(await both.security.accounts.resealSecrets(), { resealed: 0, unreadable: 0 })
  t.equal((await giveCode(await held(lost, 'bob'), codeOf(bob.secret, 1))).statusCode, 200)
})

t.test('a sealed secret opens for its own account alone', async (t) => {
  const accountStore = memoryAccountStore()
  const app = await open(t, standardUsers, { accountStore })
  const { secret } = await enrolled(app)
  const [{ kind, value }] = accountStore.readFacts({ source: 'default', username: 'alice' })
  accountStore.swapFact({ source: 'default', username: 'bob' }, kind, undefined, value)
  t.equal((await giveCode(await held(app, 'bob'), codeOf(secret, 1))).statusCode, 401)
})
