import { loginConfigurer, memoryAccountStore, memoryStore } from 'fastify-security'
import fc from 'fast-check'
import t from 'tap'
import { clock, JSON_ONLY, ownSessions, SECRET, start, user, userService } from '../helpers/app.js'
import { client, signedIn } from '../helpers/client.js'
import {
  codeOf, enrol, enrolled, factorsOf, giveCode, held, postJson, showFactors, wrongCodeOf
} from '../helpers/factors.js'

const configure = (http) => http.formLogin().and().multiFactor()
const open = (t, options, more) => start(t, { configure, ...options }, { routes: showFactors, ...more })
const statusOf = async (...given) => (await giveCode(...given)).statusCode

for (const [title, before] of [['our sessions', undefined], ['@fastify/session', ownSessions()]]) {
  t.test(`a browser is held, gives its code, and lands on the page that it asked for: ${title}`, async (t) => {
    const seen = []
    const app = await open(t, { hooks: { onAuthenticationSuccess: (event) => seen.push(event.mechanism) } }, { before })
    const { secret } = await enrolled(app)
    seen.length = 0
    const browser = client(app)
    await browser.get('/orders?page=2')
    const stranger = browser.copy()
    t.equal((await browser.login()).headers.location, '/login/second-factor')
    t.strictSame([await browser.whoami(), seen], [401, []])
    t.match((await browser.get('/login/second-factor')).body, 'name="code"')
    t.equal((await stranger.get('/login/second-factor')).headers.location, '/login')

    const wrong = await browser.post('/login/second-factor', { code: wrongCodeOf(secret) })
    t.equal(wrong.headers.location, '/login/second-factor?error')
    t.match((await browser.get(wrong.headers.location)).body, 'role="alert"')
    const waiting = browser.copy()
    const right = await browser.post('/login/second-factor', { code: codeOf(secret, 1) })
    t.equal(right.headers.location, '/orders?page=2')
    t.strictSame([await factorsOf(browser), await waiting.whoami(), seen], [['password', 'totp'], 401, ['formLogin']])
    t.equal((await browser.get('/login/second-factor')).headers.location, '/')
  })
}

t.test('a script is told the methods, and posts either kind of code however it is typed', async (t) => {
  const app = await open(t)
  const { secret, recoveryCodes } = await enrolled(app)
  const script = client(app)
  const answer = await postJson(script, '/login', { username: 'alice', password: 'alice-password' })
  t.equal(answer.statusCode, 401)
  t.match(answer.json(), { code: 'FST_SEC_SECOND_FACTOR_REQUIRED', methods: ['totp', 'recoveryCode'] })
  const done = await giveCode(script, ` ${codeOf(secret, 1).replace(/.../, '$& ')}\n`)
  t.strictSame([done.statusCode, done.json()], [200, { name: 'alice', authorities: ['ROLE_USER'] }])

  const spellings = [
    (code) => code.toUpperCase(), (code) => code.replaceAll('-', ''), (code) => code.replaceAll('-', ' – ')
  ]
  for (const [index, spell] of spellings.entries()) {
    const browser = await held(app)
    t.equal(await statusOf(browser, spell(recoveryCodes[index])), 200)
    t.strictSame(await factorsOf(browser), ['password', 'recoveryCode'])
    t.equal(await statusOf(await held(app), recoveryCodes[index]), 401, 'once')
  }
})

t.test('a form that was sent twice does not claim that nothing happened', async (t) => {
  const app = await open(t)
  const { recoveryCodes: [code] } = await enrolled(app)
  const browser = await held(app)
  const post = { method: 'POST', url: '/login/second-factor', form: { code, _csrf: await browser.token() } }
  await browser.copy().send(post)
  t.match((await browser.send(post)).body, 'sent twice')
})

t.test('the login is answered as its mechanism would have', async (t) => {
  const successHandler = (_request, reply, { name }) => reply.send({ welcome: name })
  const app = await open(t, {
    configure: (http) => configure(http).and().formLogin().successHandler(successHandler)
  })
  const { secret } = await enrolled(app)
  t.strictSame((await giveCode(await held(app), codeOf(secret, 1))).json(), { welcome: 'alice' })
})

t.test('a code counts for one step either way, once, and never after a later one', async (t) => {
  const pass = clock(t)
  const app = await open(t)
  const { secret } = await enrolled(app)
  // To the start of a step, so that none ends during the test.
  pass(300 - Date.now() / 1000 % 30)
  const statuses = []
  for (const steps of [-2, 2, -1, -1, 1, 0]) statuses.push(await statusOf(await held(app), codeOf(secret, steps)))
  t.strictSame(statuses, [401, 401, 200, 401, 200, 401])
})

t.test('another user\'s code is wrong', async (t) => {
  const app = await open(t)
  await enrolled(app)
  const bob = await enrolled(app, 'bob')
  const browser = await held(app)
  for (const code of [codeOf(bob.secret, 1), bob.recoveryCodes[0]]) t.equal(await statusOf(browser, code), 401)
})

t.test('a held login ends after ten minutes, at a logout, and with its account', async (t) => {
  const pass = clock(t)
  const app = await open(t)
  const { recoveryCodes: [code] } = await enrolled(app)
  const endings = [
    () => pass(601),
    (browser) => browser.logout(),
    () => app.security.sessions.revoke('alice'),
    () => app.security.users.updateUser({ username: 'alice', disabled: true })
  ]
  for (const end of endings) {
    const browser = await held(app)
    await end(browser)
    t.equal((await giveCode(browser, code)).json().code, 'FST_SEC_LOGIN_NOT_HELD')
    t.equal((await browser.post('/login/second-factor', { code })).headers.location, '/login?expired')
  }
  await app.security.users.updateUser({ username: 'alice', disabled: false, password: 'a-whole-new-password' })
  t.equal(await statusOf(await held(app, 'alice', 'a-whole-new-password'), code), 200, 'none of them used the code up')
})

t.test('the application\'s gates come after the second factor', async (t) => {
  let asks = false
  const terms = {
    init (http) {
      const gate = () => asks ? (_request, reply) => reply.redirect('/terms') : undefined
      http.login.gates.add(gate)
      const handle = (request) => http.login.resume(request, gate, () => true)
      http.endpoints.add({ role: 'terms', methods: ['POST'], path: '/terms', open: true, handle })
    }
  }
  const app = await open(t, { configure: (http) => configure(http).and().rememberMe().and().apply(terms) })
  const { secret } = await enrolled(app)
  asks = true
  const browser = await held(app, 'alice', undefined, { 'remember-me': 'on' })
  t.equal((await postJson(browser, '/terms')).statusCode, 401)
  t.equal((await giveCode(browser, codeOf(secret, 1))).headers.location, '/terms')
  await postJson(browser, '/terms')
  t.strictSame(await factorsOf(browser), ['password', 'totp'])
  asks = false
  t.equal(await client(app, { cookies: { 'remember-me': browser.cookies['remember-me'] } }).whoami(), 'alice')
})

t.test('it holds on a chain without multiFactor(), whose own limits then apply', async (t) => {
  const shop = (http) => http.antMatcher('/shop/**')
    .formLogin((form) => form.loginPage('/shop/login').defaultSuccessUrl('/shop/home'))
    .sessionManagement((sessions) => sessions.maximumSessions(1))
  const app = await open(t, { chains: [{ configure: shop }] })
  const { browser: earlier, secret } = await enrolled(app)
  const browser = client(app)
  const first = await browser.post('/shop/login', { username: 'alice', password: 'alice-password' })
  t.strictSame([first.headers.location, await browser.whoami('/shop/me')], ['/login/second-factor', 401])
  t.equal((await browser.post('/login/second-factor', { code: codeOf(secret, 1) })).headers.location, '/shop/home')
  t.strictSame([await browser.whoami('/shop/me'), await earlier.whoami('/shop/me')], ['alice', 401])
})

t.test('request.login() rejects with the code, and the manager checks the first factor alone', async (t) => {
  const routes = (app) => app.post('/by-hand', { authorize: 'permitAll' }, (request) =>
    request.login('alice', 'alice-password').catch(({ code, methods }) => ({ code, methods })))
  const app = await open(t, {}, { routes })
  const { secret } = await enrolled(app)
  const script = client(app)
  t.strictSame((await postJson(script, '/by-hand')).json(), {
    code: 'FST_SEC_SECOND_FACTOR_REQUIRED',
    methods: ['totp', 'recoveryCode']
  })
  t.equal(await script.whoami(), 401)
  t.strictSame([await statusOf(script, codeOf(secret, 1)), await script.whoami()], [200, 'alice'])
  const credentials = { kind: 'password', username: 'alice', password: 'alice-password' }
  t.equal((await app.authenticationManager.authenticate(credentials)).name, 'alice')
})

t.test('a login of one\'s own has the factor that it checked, and cannot claim its way past the second', async (t) => {
  const logins = {
    link: { factor: 'oneTimeToken', verify: () => 'alice' },
    manager: {
      verify: (_credentials, { server }) =>
        server.authenticationManager.authenticate({ kind: 'password', username: 'alice', password: 'alice-password' })
    },
    boastful: { verify: () => ({ name: 'alice', factors: { totp: Date.now(), sms: 1 }, multiFactorAt: Date.now() }) }
  }
  const app = await open(t, {
    configure (http) {
      configure(http)
      for (const [name, login] of Object.entries(logins)) {
        http.apply(loginConfigurer({ name, matcher: `/${name}`, credentials: () => ({ kind: name }), ...login }))
      }
    }
  })
  async function by (name) {
    const browser = client(app)
    await browser.post(`/${name}`)
    return await browser.whoami() === 'alice' && await factorsOf(browser)
  }
  t.strictSame(await Promise.all(Object.keys(logins).map(by)), [['oneTimeToken'], ['password'], ['totp']])
  await enrolled(app)
  t.strictSame(await Promise.all(Object.keys(logins).map(by)), [false, false, false])
})

t.test('ten wrong codes of any kind and from anywhere lock codes, for twice as long each time', async (t) => {
  const pass = clock(t)
  const app = await open(t)
  const { browser: signedInBrowser, secret, recoveryCodes } = await enrolled(app)
  async function guess (count) {
    const statuses = new Set()
    for (let at = 0; at < count; at++) {
      const browser = client(app, { remoteAddress: `10.0.0.${at}` })
      await browser.login()
      statuses.add(await statusOf(browser, at % 2 ? wrongCodeOf(secret) : 'aaaa-aaaa-aaaa-aaaa-aaaa-aaaa'))
    }
    t.strictSame([...statuses], [401])
  }
  async function minutesLocked () {
    const { statusCode, headers } = await giveCode(await held(app), recoveryCodes[0])
    return statusCode === 429 ? Math.round(headers['retry-after'] / 60) : statusCode
  }

  for (let at = 0; at < 12; at++) await giveCode(client(app), wrongCodeOf(secret))
  await guess(9)
  t.equal((await postJson(signedInBrowser, '/login/confirm', { code: wrongCodeOf(secret) })).statusCode, 401)
  t.equal(await minutesLocked(), 15)
  t.equal((await postJson(signedInBrowser, '/login/confirm', { code: codeOf(secret, 1) })).statusCode, 429)
  t.match(await (await held(app)).post('/login/second-factor', { code: '1' }), { statusCode: 429, body: /15 minutes/ })

  await app.security.users.updateUser({ username: 'alice', password: 'alice-password' })
  t.equal(await minutesLocked(), 15, 'a new password clears nothing')
  pass(901)
  await guess(10)
  t.equal(await minutesLocked(), 30)
  pass(1801)
  await guess(9)
  t.equal(await minutesLocked(), 200)
  await guess(10)
  t.equal(await minutesLocked(), 15, 'a success begins anew')

  await app.security.accounts.resetFactors('alice')
  const again = await enrol(await signedIn(app))
  t.equal(await statusOf(await held(app), codeOf(again.secret, 1)), 200)
})

t.test('guesses at once get ten verdicts', async (t) => {
  const app = await open(t)
  const { secret } = await enrolled(app)
  const browser = await held(app)
  const statuses = await Promise.all(Array.from({ length: 40 }, () => statusOf(browser, wrongCodeOf(secret))))
  t.strictSame([401, 429].map((status) => statuses.filter((each) => each === status).length), [10, 30])
})

t.test('no body is a 500, or a way in', async (t) => {
  const app = await open(t)
  const { browser: signedInBrowser } = await enrolled(app)
  const browser = await held(app)
  const bodies = fc.oneof(fc.jsonValue(), fc.record({ code: fc.oneof(fc.jsonValue(), fc.string({ unit: 'binary' })) }),
    fc.record({ password: fc.jsonValue(), trustDevice: fc.jsonValue() }))
  const statuses = new Set()
  for (const body of fc.sample(bodies, { seed: 16, numRuns: 60 })) {
    for (const [who, url] of [[browser, '/login/second-factor'], [signedInBrowser, '/login/confirm']]) {
      const headers = { ...JSON_ONLY, 'content-type': 'application/json', 'x-csrf-token': await who.token() }
      statuses.add((await who.send({ method: 'POST', url, headers, payload: JSON.stringify(body) })).statusCode)
    }
  }
  t.strictSame([...statuses].sort(), [401, 429])
})

t.test('an account store that is down, or damaged, is a 503 and never a skipped factor', async (t) => {
  const accountStore = memoryAccountStore()
  const app = await open(t, { accountStore, configure: (http) => configure(http).and().httpBasic() })
  const { browser: signedInBrowser, secret } = await enrolled(app)
  const waiting = await held(app)
  const working = { ...accountStore }
  const down = () => Promise.reject(new Error('down'))
  const damaged = (value) => (account) => working.readFacts(account).map((fact) => ({ ...fact, value }))

  for (const readFacts of [down, damaged('{'), damaged('{"v":2}')]) {
    accountStore.readFacts = readFacts
    const browser = client(app)
    t.strictSame([(await browser.login()).statusCode, await browser.whoami()], [503, 401])
    t.equal(await statusOf(waiting, codeOf(secret, 1)), 503)
    t.equal(await signedInBrowser.whoami(), 'alice', 'a signed-in request does not ask it')
  }
  Object.assign(accountStore, working, { swapFact: down })
  for (const code of [codeOf(secret, 1), wrongCodeOf(secret)]) t.equal(await statusOf(waiting, code), 503)
  Object.assign(accountStore, working)
  t.equal(await statusOf(waiting, codeOf(secret, 1)), 200)
})

for (const kind of ['signed', 'persistent']) {
  t.test(`a ${kind} remember-me cookie comes after the last factor, and an older one stays refused`, async (t) => {
    const rows = new Map()
    const repository = {
      createNewToken: (row) => { rows.set(row.series, row) },
      updateToken: (series, token, lastUsed) => { rows.set(series, { ...rows.get(series), token, lastUsed }) },
      getTokenForSeries: (series) => rows.get(series),
      // As if the revocation had been lost here too.
      removeUserTokens () {}
    }
    const options = {
      secret: SECRET,
      accountStore: memoryAccountStore(),
      configure: (http) =>
        configure(http).and().rememberMe((me) => kind === 'persistent' && me.tokenRepository(repository))
    }
    const restart = () => open(t, { ...options, store: memoryStore() })
    const byCookie = (app, { cookies }) => client(app, { cookies: { 'remember-me': cookies['remember-me'] } })
    const app = await restart()
    const older = await signedIn(app, 'alice', undefined, { 'remember-me': 'on' })
    const { secret } = await enrolled(app)
    const newer = await held(app, 'alice', undefined, { 'remember-me': 'on' })
    t.notOk(newer.cookies['remember-me'])
    await giveCode(newer, codeOf(secret, 1))

    const forgetful = await restart()
    const [refused, remembered] = [byCookie(forgetful, older), byCookie(forgetful, newer)]
    t.strictSame([await refused.whoami(), refused.cookies['remember-me']], [401, undefined])
    t.strictSame([await remembered.whoami(), await factorsOf(remembered)], ['alice', []])

    await forgetful.security.sessions.revoke('alice')
    t.equal(await byCookie(await restart(), remembered).whoami(), 401)
  })
}

t.test('a trusted browser skips the code, and proves nothing by that', async (t) => {
  const pass = clock(t)
  const users = userService(user('alice'), user('bob'))
  const options = {
    secret: SECRET,
    accountStore: memoryAccountStore(),
    authentication: (auth) => auth.userDetailsService(users),
    configure: (http) => configure(http).trustDevices(30).and().httpBasic()
  }
  const routes = (app) => app.get('/payouts', { authorize: { multiFactor: true } }, async () => ({ name: 'paid' }))
  const app = await open(t, options, { routes })
  const codes = { alice: (await enrolled(app)).recoveryCodes, bob: (await enrolled(app, 'bob')).recoveryCodes }
  async function trusted (browser = client(app), name = 'alice') {
    await browser.login(name)
    await browser.post('/login/second-factor', { code: codes[name].pop(), trustDevice: 'on' })
    await browser.logout()
    return browser
  }
  async function skips (browser, name, password) {
    await browser.login(name, password)
    return await browser.whoami() !== 401
  }

  const plain = await held(app)
  t.match((await plain.get('/login/second-factor')).body, 'for 30 days')
  await giveCode(plain, wrongCodeOf('AAAAAAAA'), { trustDevice: true })
  await giveCode(plain, codes.alice.pop())
  t.notOk(plain.cookies['trusted-device'])

  const browser = await trusted()
  t.strictSame([await skips(browser, 'bob'), await skips(browser)], [false, true])
  t.equal(await browser.whoami('/payouts'), 401)
  t.equal((await postJson(browser, '/account/totp/remove')).json().code, 'FST_SEC_STEP_UP_REQUIRED')
  await browser.logout()
  t.equal((await browser.get('/me', { authorization: `Basic ${btoa('alice:alice-password')}` })).statusCode, 401)
  await trusted(browser, 'bob')
  t.strictSame([await skips(browser, 'bob'), await skips(browser)], [true, true], 'two users share a browser')

  await app.security.sessions.revoke('alice')
  t.equal(await skips(browser.copy(await open(t, options))), false, 'a revocation outlasts the session store')
  const aged = await trusted()
  pass(30 * 86_400 + 1)
  t.equal(await skips(aged), false)
  const last = await trusted()
  users.byName.set('alice', user('alice', { password: '{noop}another' }))
  t.equal(await skips(last, 'alice', 'another'), false)
})

t.test('the endpoints move, and stay under baseUrl', async (t) => {
  const app = await open(t, {
    baseUrl: 'http://example.test/shop',
    configure: (http) => configure(http).secondFactorUrl('/2fa').totpUrl('/me/app').recoveryCodesUrl('/me/codes')
      .issuer('Shop: Europe').and().stepUp().confirmUrl('/sudo')
  })
  const browser = await signedIn(app)
  const { secret, uri } = (await postJson(browser, '/me/app')).json()
  t.equal(new URL(uri).searchParams.get('issuer'), 'Shop  Europe')
  await postJson(browser, '/me/app/confirm', { code: codeOf(secret) })
  t.match((await browser.get('/me/app')).body, /"\/shop\/me\/codes".*"\/shop\/me\/app\/remove"/s)
  t.match((await browser.get('/sudo')).body, 'action="/shop/sudo"')
  const other = client(app)
  t.equal((await other.login()).headers.location, '/shop/2fa')
  t.match((await other.get('/2fa')).body, 'action="/shop/2fa"')
})
