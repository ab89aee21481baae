import securityPlugin, { loginConfigurer, memoryStore, runAs, secured } from 'fastify-security'
import t from 'tap'
import { bare, basic, clock, JSON_ONLY, standardUsers, start, user, userService } from '../helpers/app.js'
import { client, signedIn } from '../helpers/client.js'
import { codeOf, enrol, enrolled, factorsOf, postJson, showFactors } from '../helpers/factors.js'

const ok = async () => ({ name: 'ok' })
const withFactors = (http) => http.formLogin().and().rememberMe().and().httpBasic().and().multiFactor()
const guarding = (rules) => (app) => {
  showFactors(app)
  for (const [url, authorize] of Object.entries(rules)) app.all(url, { authorize }, ok)
}
const RECENT = guarding({ '/recent': { maxAgeSeconds: 60 } })

/** The methods that a script is asked for, or else the status. */
async function asked (browser, url) {
  const response = await browser.get(url, JSON_ONLY)
  return response.json().code === 'FST_SEC_STEP_UP_REQUIRED' && response.statusCode === 401
    ? response.json().methods
    : response.statusCode
}

// First, since secured() with such a rule makes the page exist in every application of its process.
t.test('the page exists only once a rule may send someone there', async (t) => {
  const own = (app) => app.post('/login/confirm', ok)
  const app = await start(t, (http) => http.formLogin(), { routes: own })
  t.equal((await (await signedIn(app)).post('/login/confirm')).json().name, 'ok')

  for (const routes of [(app) => { own(app); RECENT(app) }, (app) => { RECENT(app); own(app) }]) {
    await t.rejects(start(t, (http) => http.formLogin(), { routes }), { code: 'FST_SEC_ENDPOINT_TAKEN' })
    await t.resolves(start(t, (http) => http.formLogin().and().stepUp().confirmUrl('/sudo'), { routes }))
  }
})

t.test('a rule of a plugin, or in a route\'s config, has the page too', async (t) => {
  const pass = clock(t)
  const authorize = { maxAgeSeconds: 60 }
  for (const routes of [
    (app) => app.register(async (child) => child.get('/recent', ok), { prefix: '/in', authorize }),
    (app) => app.register(async (child) => child.get('/in/recent', { config: { authorize } }, ok))
  ]) {
    const browser = await signedIn(await start(t, (http) => http.formLogin(), { routes }))
    pass(61)
    t.equal((await browser.get('/in/recent')).headers.location, '/login/confirm')
    t.equal((await browser.post('/login/confirm', { password: 'alice-password' })).headers.location, '/in/recent')
  }
})

t.test('maxAgeSeconds asks for the password, and brings the user back in the same session', async (t) => {
  const pass = clock(t)
  const routes = (app) => {
    RECENT(app)
    app.get('/cart', async ({ session }) => { session.items = (session.items ?? 0) + 1; return session.items })
  }
  const seen = []
  const app = await start(t, {
    configure: (http) => http.formLogin().and().sessionManagement().maximumSessions(1).maxSessionsPreventsLogin(true),
    hooks: { onAuthenticationSuccess: ({ mechanism }) => seen.push(mechanism) }
  }, { routes })
  const browser = await signedIn(app)
  await browser.get('/cart')
  const [{ createdAt }] = await app.security.sessions.list('alice')
  t.equal(await asked(browser, '/recent'), 200)
  pass(61)
  t.strictSame(await asked(browser, '/recent'), ['password'])
  t.equal((await browser.get('/recent?a=1')).headers.location, '/login/confirm')
  t.equal((await browser.get('/recent?image', { 'sec-fetch-dest': 'image' })).statusCode, 401)
  t.match((await browser.get('/login/confirm')).body, 'type="password"')

  t.equal((await browser.post('/login/confirm', { password: 'bob-password', username: 'bob' })).headers.location,
    '/login/confirm?error')
  t.equal(await browser.whoami(), 'alice', 'a wrong password signs nobody out')
  const before = browser.copy()
  t.equal((await browser.post('/login/confirm', { password: 'alice-password' })).headers.location, '/recent?a=1')
  t.strictSame([await asked(browser, '/recent'), await before.whoami()], [200, 401])
  t.equal((await browser.get('/cart')).body, '2')
  t.match(await app.security.sessions.list('alice'), { length: 1, 0: { createdAt } })
  t.strictSame(seen, ['formLogin', 'stepUp'])

  pass(61)
  for (const [referer, back] of [['http://localhost/form?x', '/form?x'], ['http://elsewhere.test/form', '/']]) {
    await browser.post('/recent', {}, { referer })
    t.equal((await browser.post('/login/confirm', { password: 'alice-password' })).headers.location, back)
    pass(61)
  }
})

t.test('confirming is for signed-in users, and throttled with their logins', async (t) => {
  const app = await start(t, (http) => http.formLogin().and().loginThrottle().maxFailures(3), { routes: RECENT })
  t.equal((await postJson(client(app), '/login/confirm', { password: 'alice-password' })).statusCode, 401)
  t.equal((await client(app).get('/login/confirm')).headers.location, '/login')
  const browser = await signedIn(app)
  t.equal((await browser.send({ method: 'POST', url: '/login/confirm', form: {} })).statusCode, 403)
  const statuses = []
  for (const password of [undefined, 'a', 'b', 'c', 'alice-password']) {
    statuses.push((await postJson(browser, '/login/confirm', { password })).statusCode)
  }
  t.strictSame([...statuses, (await client(app).login()).statusCode], [401, 401, 401, 401, 429, 429])
})

t.test('a namesake\'s password proves nothing, and a barred account cannot confirm', async (t) => {
  const staff = userService(user('alice'))
  const authentication = (auth) => {
    auth.userDetailsService(staff)
    auth.userDetailsService(userService(user('alice', { password: '{noop}of-the-namesake' })))
  }
  const app = await start(t, { authentication, configure: (http) => http.formLogin() }, { routes: RECENT })
  const browser = await signedIn(app)
  t.equal((await postJson(browser, '/login/confirm', { password: 'of-the-namesake' })).statusCode, 401)
  t.equal((await postJson(browser, '/login/confirm', { password: 'alice-password' })).statusCode, 200)
  staff.byName.set('alice', user('alice', { disabled: true }))
  t.equal((await postJson(browser, '/login/confirm', { password: 'alice-password' })).statusCode, 401)
})

t.test('a step-up does not bring back a session that was revoked meanwhile', async (t) => {
  async function revoke ({ request, mechanism }) {
    if (mechanism.name === 'stepUp') await request.server.security.sessions.revoke('alice')
  }
  const configure = (http) => http.formLogin().and().login.guards.add(revoke)
  const app = await start(t, configure, { routes: RECENT })
  const browser = await signedIn(app)
  t.equal((await postJson(browser, '/login/confirm', { password: 'alice-password' })).statusCode, 401)
  t.strictSame(await app.security.sessions.list('alice'), [])
})

t.test('each member asks for what is missing', async (t) => {
  const pass = clock(t)
  const app = await start(t, withFactors, {
    routes: guarding({
      '/two': { multiFactor: true },
      '/two-recent': { multiFactor: true, maxAgeSeconds: 300 },
      '/app': { hasFactor: 'totp' },
      '/app-recent': { hasFactor: 'totp', maxAgeSeconds: 300 },
      '/recent': { maxAgeSeconds: 300 },
      '/off': { multiFactor: false }
    })
  })
  const { browser, secret, recoveryCodes } = await enrolled(app)
  const all = (who) =>
    Promise.all(['/two', '/two-recent', '/app', '/app-recent', '/recent'].map((url) => asked(who, url)))
  const [CODES, ANY] = [['totp', 'recoveryCode'], ['password', 'totp', 'recoveryCode']]
  t.strictSame(await all(browser), [200, 200, 200, 200, 200])
  pass(301)
  t.strictSame(await all(browser), [200, ANY, 200, ['totp'], ANY], 'the factors outlast the user being loaded again')
  await postJson(browser, '/login/confirm', { code: recoveryCodes[0] })
  t.strictSame(await all(browser), [200, ['password'], 200, ['totp'], 200])
  pass(301)
  await postJson(browser, '/login/confirm', { password: 'alice-password' })
  t.strictSame(await all(browser), [200, CODES, 200, ['totp'], 200])
  pass(301)
  t.equal((await postJson(browser, '/login/confirm', { password: 'wrong', code: codeOf(secret) })).statusCode, 401)
  await postJson(browser, '/login/confirm', { password: 'alice-password', code: codeOf(secret) })
  t.strictSame(await all(browser), [200, 200, 200, 200, 200])
  t.strictSame([await asked(await signedIn(app, 'bob'), '/off'), await asked(client(app), '/off')], [200, 401])
})

t.test('the page asks until the rule is met, and only then leads back', async (t) => {
  const pass = clock(t)
  const app = await start(t, withFactors, { routes: guarding({ '/pay': { multiFactor: true, maxAgeSeconds: 300 } }) })
  const { browser, secret } = await enrolled(app)
  pass(301)
  await browser.post('/pay', {}, { referer: 'http://localhost/form' })
  t.match((await browser.get('/login/confirm')).body, 'two steps')
  t.equal((await browser.post('/login/confirm', { code: codeOf(secret) })).headers.location, '/login/confirm')
  t.notMatch((await browser.get('/login/confirm')).body, 'name="code"')
  t.equal((await browser.post('/login/confirm', { password: 'alice-password' })).headers.location, '/form')
})

t.test('a provider is asked under the name that was typed, and a login of one\'s own is repeated', async (t) => {
  const pass = clock(t)
  const check = ({ username, password }) => username === 'a@example.test' && password === 'pw' ? { name: 'u17' } : null
  const credentials = ({ body }) => ({ ...body, kind: 'password' })
  const own = loginConfigurer({ name: 'own', matcher: '/own', credentials, verify: () => ({ name: 'zoe' }) })
  const app = await start(t, {
    authentication: (auth) => auth.authenticationProvider({ supports: () => true, authenticate: check }),
    configure: (http) => http.formLogin().and().apply(own)
  }, { routes: RECENT })
  const [byProvider, byOwn] = [await signedIn(app, 'a@example.test', 'pw'), client(app)]
  const signIn = () => byOwn.post('/own', { username: 'zoe', password: 'hers' })
  await signIn()
  pass(61)
  t.equal((await postJson(byProvider, '/login/confirm', { password: 'pw' })).statusCode, 200)
  t.equal((await byOwn.get('/recent')).headers.location, '/login')
  t.equal((await signIn()).headers.location, '/recent')
})

t.test('a remembered user has no factors, and is signed in fully by a password', async (t) => {
  const app = await start(t, withFactors, { routes: RECENT })
  const { cookies } = await signedIn(app, 'alice', undefined, { 'remember-me': 'on' })
  const browser = client(app, { cookies: { 'remember-me': cookies['remember-me'] } })
  t.equal((await browser.get('/recent')).headers.location, '/login/confirm')
  t.strictSame(await factorsOf(browser), [])
  await browser.post('/login/confirm', { password: 'alice-password' })
  t.match((await browser.get('/me')).json(), { name: 'alice', rememberMe: false })
  t.equal(browser.cookies['remember-me'], cookies['remember-me'])
})

t.test('a session that was stored without factors has none, and can gain them', async (t) => {
  const store = memoryStore()
  const app = await start(t, { store, configure: withFactors }, { routes: RECENT })
  const browser = await signedIn(app)
  const [{ id }] = await app.security.sessions.list('alice')
  const { login } = store.readSession(id)
  const { factors, ...authentication } = login.authentication
  store.updateSession(id, { login: { ...login, authentication } })
  t.strictSame([await factorsOf(browser), await asked(browser, '/recent')], [[], ['password']])
  await postJson(browser, '/login/confirm', { password: 'alice-password' })
  t.equal(await asked(browser, '/recent'), 200)
})

t.test('Basic proves its password with each request, and has nothing more to give', async (t) => {
  const pass = clock(t)
  const routes = guarding({ '/recent': { maxAgeSeconds: 5 }, '/two': { multiFactor: true } })
  const program = client(await start(t, withFactors, { routes }), { headers: basic('alice') })
  t.equal(await asked(program, '/recent'), 200)
  pass(30)
  t.strictSame([await asked(program, '/recent'), await asked(program, '/two')], [200, []])
})

t.test('a user who lacks the role is refused, wherever the role and the proof are asked for', async (t) => {
  const app = await start(t, (http) => withFactors(http).and().authorizeRequests((rules) => rules
    .antMatchers('/both/**').access({ hasRole: 'ADMIN', multiFactor: true })
    .antMatchers('/role/**').hasRole('ADMIN')
    .antMatchers('/proof/**').access({ multiFactor: true })
    .antMatchers('/check/**').access({ multiFactor: true, check: ({ name }) => name === 'root' })
    .anyRequest().authenticated()
  ), { routes: guarding({ '/role/x': { multiFactor: true }, '/proof/x': { hasRole: 'ADMIN' } }) })
  const all = (who) => Promise.all(['/both/x', '/role/x', '/proof/x', '/check/x'].map((url) => asked(who, url)))
  const root = await signedIn(app, 'root')
  t.strictSame(await all(client(app)), [401, 401, 401, 401])
  t.strictSame(await all(await signedIn(app)), [403, 403, 403, 403])
  t.strictSame(await all(root), [[], [], [], []])
  await enrol(root)
  t.strictSame(await all(root), [200, 200, 200, 200])
})

t.test('a user without a second factor is led to enrol, and then on, even if every path needs one', async (t) => {
  const pass = clock(t)
  const app = await start(t, (http) => withFactors(http).and().authorizeRequests((rules) => rules
    .antMatchers('/csrf').permitAll().antMatchers('/**').access({ multiFactor: true })))
  const browser = await signedIn(app)
  pass(301)
  t.equal((await browser.get('/payouts', JSON_ONLY)).json().enrolUrl, '/account/totp')
  t.equal((await browser.get('/payouts')).headers.location, '/account/totp')
  t.equal((await browser.post('/account/totp')).headers.location, '/login/confirm')
  await browser.post('/login/confirm', { password: 'alice-password' })
  const [, secret] = /secret=(\w+)/.exec((await browser.post('/account/totp')).body)
  t.match((await browser.post('/account/totp/confirm', { code: codeOf(secret) })).body, 'href="/payouts"')
  t.equal((await browser.get('/payouts')).statusCode, 200)
})

t.test('a proof that nothing could give is a 403 page, and no circle', async (t) => {
  const app = await start(t, (http) => http.formLogin(), { routes: guarding({ '/key': { hasFactor: 'passkey' } }) })
  t.match(await (await signedIn(app)).get('/key'), { statusCode: 403, body: /cannot give/ })
})

t.test('another chain uses the page of one that shares its users, or else its login page', async (t) => {
  const pass = clock(t)
  const admin = (http) => http.antMatcher('/admin/**').formLogin((form) => form.loginPage('/admin/login'))
    .authorizeRequests().anyRequest().access({ maxAgeSeconds: 60 })
  const ownUsers = (auth) => auth.inMemoryAuthentication().withUser(user('ann'))
  const chains = [{ configure: admin, authentication: ownUsers }]
  const app = await start(t, { chains, configure: (http) => http.formLogin() })
  const [alice, ann] = [await signedIn(app), client(app)]
  await ann.post('/admin/login', { username: 'ann', password: 'ann-password' })
  pass(61)
  t.equal((await alice.get('/admin/x')).headers.location, '/login/confirm')
  t.equal((await alice.post('/login/confirm', { password: 'alice-password' })).headers.location, '/admin/x')
  t.equal((await ann.get('/admin/x')).headers.location, '/admin/login')
  t.equal((await ann.post('/admin/login', { username: 'ann', password: 'ann-password' })).headers.location, '/admin/x')
  t.equal(await asked(ann, '/admin/x'), 200)
})

t.test('a login in the application\'s repository takes a step-up too', async (t) => {
  const pass = clock(t)
  const repository = {
    load: ({ session }) => session.user ?? null,
    save (authentication, { session }) { session.user = authentication ?? undefined }
  }
  const configure = (http) => withFactors(http).and().securityContext().securityContextRepository(repository)
  const app = await start(t, configure, {
    routes: guarding({ '/two': { multiFactor: true, maxAgeSeconds: 60 } })
  })
  const { browser, secret } = await enrolled(app)
  t.equal(await asked(browser, '/two'), 200)
  pass(61)
  t.strictSame(await asked(browser, '/two'), ['password', 'totp', 'recoveryCode'])
  await postJson(browser, '/login/confirm', { password: 'alice-password', code: codeOf(secret) })
  t.equal(await asked(browser, '/two'), 200)

  await app.security.users.updateUser({ username: 'alice', disabled: true })
  t.equal((await postJson(browser, '/account/totp/remove')).statusCode, 401)
  repository.save = ({ name }, { session }) => { session.user = { name } }
  await asked(await signedIn(app, 'bob'), '/two')
  t.equal(app.logged('FST_SEC_FACTORS_NOT_KEPT').length, 1)
})

t.test('a mistaken member stops start-up', async (t) => {
  const mistakes = [
    { multiFactor: 'yes' }, { multiFactor: undefined }, { hasFactor: 'sms' }, { hasFactor: ['totp'] },
    { maxAgeSeconds: 0 }, { maxAgeSeconds: '300' }, { maxAgeSeconds: NaN }, { maxAge: 300 }, { multifactor: true }, {}
  ]
  for (const rule of mistakes) {
    const error = { name: 'ConfigurationError' }
    await t.rejects(start(t, withFactors, { routes: guarding({ '/x': rule }) }), error)
    await t.rejects(start(t, (http) => http.authorizeRequests().anyRequest().access(rule)), error)
    t.throws(() => secured(rule, ok), error)
  }
})

t.test('secured() asks for a proof as a route does', async (t) => {
  const pass = clock(t)
  const app = bare(t)
  await app.register(securityPlugin, {
    authentication: standardUsers,
    configure: (http) => http.formLogin().and().securityContext().asyncLocal()
  })
  const pay = secured({ hasRole: 'USER', maxAgeSeconds: 60 }, ok)
  app.get('/csrf', { authorize: 'permitAll' }, async (request) => request.csrfToken())
  app.get('/pay', () => pay())
  const [alice, root] = [await signedIn(app), await signedIn(app, 'root')]
  pass(61)
  t.strictSame([await asked(alice, '/pay'), await asked(root, '/pay')], [['password'], 403])
  t.equal((await alice.get('/pay')).headers.location, '/login/confirm')
  await alice.post('/login/confirm', { password: 'alice-password' })
  t.equal(await asked(alice, '/pay'), 200)

  const job = { name: 'job', authorities: ['ROLE_USER'] }
  await t.rejects(runAs(job, pay), { code: 'FST_SEC_STEP_UP_REQUIRED', statusCode: 401 })
  await t.resolves(runAs({ ...job, factors: { password: Date.now() } }, pay))
})

t.test('two first factors, or two second ones, are not two', async (t) => {
  const two = secured({ multiFactor: true }, () => true)
  const passes = (...kinds) =>
    runAs({ name: 'a', factors: Object.fromEntries(kinds.map((kind) => [kind, Date.now()])) }, two).catch(() => false)
  const [FIRST, SECOND] = [['password', 'oneTimeToken', 'provider', 'x509'], ['totp', 'recoveryCode', 'passkey']]
  for (const kinds of [FIRST, SECOND, ['password', 'sms']]) t.equal(await passes(...kinds), false)
  for (const first of FIRST) for (const second of SECOND) t.equal(await passes(first, second), true)
})
