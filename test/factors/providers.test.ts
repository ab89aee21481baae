import { randomUUID } from 'node:crypto'
import Fastify from 'fastify'
import securityPlugin from 'fastify-security'
import t from 'tap'
import { listenAsProvider } from '../../examples/openid/provider.js'
import { clock, JSON_ONLY, listen, start } from '../helpers/app.js'
import { needsChromium, openPage } from '../helpers/chromium.js'
import { client } from '../helpers/client.js'
import { codeOf, enrol, enrolled, factorsOf, showFactors } from '../helpers/factors.js'
import { scriptedProvider } from '../helpers/scripted-provider.js'

const RULES = {
  '/two': { multiFactor: true },
  '/fresh': { maxAgeSeconds: 300 },
  '/both': { multiFactor: true, maxAgeSeconds: 300 },
  '/provider': { hasFactor: 'provider' }
}
const ago = (seconds) => Math.floor(Date.now() / 1000) - seconds
const queryOf = (location) => Object.fromEntries(new URL(location).searchParams)
const mapped = (openid) => openid.mapUser(({ subject }) => subject.replace(/-.*/, ''))
const withCodes = (http) => http.formLogin().and().multiFactor()

function routes (app) {
  showFactors(app)
  for (const [url, authorize] of Object.entries(RULES)) app.get(url, { authorize }, async () => 'Let in')
  app.get('/other/fresh', { authorize: RULES['/fresh'] }, async () => 'Let in')
  app.get('/cart', async ({ session, query }) => {
    if (query.add) session.set('cart', query.add)
    return { cart: session.get('cart') ?? null }
  })
}

async function setUp (t, { customize, options, more, ...rest } = {}) {
  const provider = await scriptedProvider(t)
  const app = await start(t, {
    configure (http) {
      const openid = http.openidLogin()
      openid.provider('idp', { issuer: provider.issuer, clientId: 'app', clientSecret: 'client-secret', ...options })
      customize?.(openid)
      more?.(http)
    },
    ...rest
  }, { routes })
  const go = async (browser, url) => (await browser.get(url)).headers.location
  /** Asks for a page that leads to the provider, and gives where the callback leads. */
  const round = async (browser, url, claims) => await go(browser, provider.authorize(await go(browser, url), claims))
  async function login (claims) {
    const browser = client(app)
    await round(browser, '/oauth2/authorization/idp', claims)
    return browser
  }
  return { app, provider, go, round, login }
}

async function passed (browser) {
  const urls = []
  for (const url of Object.keys(RULES)) if ((await browser.get(url, JSON_ONLY)).statusCode === 200) urls.push(url)
  return urls
}

t.test('the factor has the time of auth_time, and without one is not recent', async (t) => {
  const pass = clock(t)
  for (const customize of [undefined, mapped]) {
    const { login } = await setUp(t, { customize })
    const time = ago(100)
    const browser = await login({ auth_time: time, amr: ['mfa'] })
    t.strictSame((await browser.get('/factors')).json(), { provider: time * 1000 })
    t.strictSame(await passed(browser), Object.keys(RULES))
    pass(201)
    t.strictSame(await passed(browser), ['/two', '/provider'], 'it ages, also across a revalidation')
    pass(-201)

    t.strictSame(await passed(await login({})), ['/provider'])
    t.strictSame(await passed(await login({ amr: ['mfa'] })), ['/two', '/provider'])
    t.strictSame(await passed(await login({ auth_time: Date.now() })), ['/provider'], 'milliseconds are no time')
    const ahead = await login({ auth_time: ago(-60) })
    t.ok((await ahead.get('/factors')).json().provider <= Date.now())
    t.strictSame(await passed(ahead), ['/fresh', '/provider'])
  }
})

t.test('amr and acr count in the ID token, and never in UserInfo', async (t) => {
  const { provider, login } = await setUp(t, { options: { multiFactorAcr: 'gold', scope: 'openid profile' } })
  provider.userInfo = { amr: ['mfa'], acr: 'gold', auth_time: ago(0) }
  t.strictSame(await passed(await login({})), ['/provider'])
  t.ok(provider.calls.includes('/userinfo'))
  t.strictSame(await passed(await login({ acr: 'gold' })), ['/two', '/provider'])
  t.strictSame(await passed(await login({ amr: ['pwd', 'otp'] })), ['/two', '/provider'])
  t.strictSame(await passed(await login({ acr: 'silver', amr: ['otp'] })), ['/provider'])
})

t.test("a step-up asks no less than the rule, nor than the application's parameters", async (t) => {
  const multiFactorAcr = ['gold', 'platinum']
  for (const [options, url, expected] of [
    [{}, '/fresh', { max_age: '300' }],
    [{}, '/two', { max_age: '1', prompt: 'login' }],
    [{ multiFactorAcr }, '/both', { max_age: '1', prompt: 'login', acr_values: 'gold platinum' }],
    [{ multiFactorAcr, parameters: { acr_values: 'tin' } }, '/fresh', { max_age: '300', acr_values: 'tin' }],
    [{ parameters: { max_age: '86400', prompt: 'none' } }, '/fresh', { max_age: '300' }],
    [{ parameters: { max_age: '0', prompt: 'consent' } }, '/two', { max_age: '0', prompt: 'consent' }]
  ]) {
    const { go, login } = await setUp(t, { options })
    const browser = await login({ auth_time: ago(options.parameters?.max_age === '0' ? 0 : 400) })
    const asked = Object.entries(queryOf(await go(browser, url))).filter(([name]) => /max_age|prompt|acr/.test(name))
    t.strictSame(Object.fromEntries(asked), expected, JSON.stringify([options, url]))
  }
})

t.test('the user comes back to their page and their session, whatever a login would lead to', async (t) => {
  for (const customize of [
    (openid) => openid.defaultSuccessUrl('/home', true),
    (openid) => openid.successHandler((_request, reply) => reply.redirect('/home'))
  ]) {
    const { round, login } = await setUp(t, { customize })
    const browser = await login({ amr: ['mfa'], auth_time: ago(400) })
    await browser.get('/cart?add=book')
    const before = browser.copy()
    t.equal(await round(browser, '/fresh?page=2', { auth_time: ago(0) }), '/fresh?page=2')
    t.strictSame(await passed(browser), ['/two', '/fresh', '/provider'], 'the two factors stay, and stay old')
    t.strictSame((await browser.get('/cart')).json(), { cart: 'book' })
    t.equal(await before.whoami(), 401, 'the session has a new id')
    t.equal(await round(browser, '/oauth2/authorization/idp'), '/home')
  }
})

t.test('a script is told to go by the provider, and the confirm page links there', async (t) => {
  const { provider, go, login } = await setUp(t, { options: { label: 'Company' } })
  const browser = await login()
  const refusal = await browser.get('/fresh', JSON_ONLY)
  t.has(refusal.json(), { statusCode: 401, code: 'FST_SEC_STEP_UP_REQUIRED', methods: ['provider'] })
  t.match((await browser.get(refusal.json().confirmUrl)).body, 'Continue with Company')
  await browser.get(provider.authorize(await go(browser, '/login/confirm?provider'), { auth_time: ago(0) }))
  t.strictSame(await passed(browser), ['/fresh', '/provider'])
})

t.test('a provider that does not do as asked satisfies nothing, and causes no loop', async (t) => {
  const pass = clock(t)
  const { provider, go, round, login } = await setUp(t)
  for (const [url, claims] of [
    ['/fresh', {}],
    ['/fresh', { auth_time: ago(400) }],
    ['/two', { auth_time: ago(0), amr: ['pwd'] }],
    ['/both', { amr: ['mfa'] }]
  ]) {
    const browser = await login()
    t.equal(await round(browser, url, claims), url)
    t.equal((await browser.get(url)).statusCode, 403, JSON.stringify(claims))
    t.equal(await browser.whoami(), 'alice')
    pass(11)
    t.match(await go(browser, url), provider.issuer, 'the user may try again')
  }
})

t.test('a step-up that is cancelled or fails leaves the login as it was', async (t) => {
  const { provider, go, round, login } = await setUp(t)
  const browser = await login({ amr: ['mfa'] })
  const { state } = queryOf(await go(browser, '/fresh'))
  t.equal(await go(browser, `/login/oauth2/code/idp?error=access_denied&state=${state}`), '/login?error')
  t.equal((await browser.get('/login?error')).statusCode, 200)
  t.equal(await round(browser, '/fresh', { auth_time: ago(0), nonce: 'other' }), '/login?error')
  const callback = provider.authorize(await go(browser, '/fresh'), { auth_time: ago(0) })
  provider.fault = 'down'
  t.equal((await browser.get(callback)).statusCode, 503)
  t.strictSame([await browser.whoami(), await passed(browser)], ['alice', ['/two', '/provider']])
})

t.test('someone else who comes back inherits nothing', async (t) => {
  for (const customize of [undefined, mapped]) {
    const { round, login } = await setUp(t, { customize })
    const browser = await login({ amr: ['mfa'] })
    await browser.get('/cart?add=book')
    await round(browser, '/fresh', { sub: 'bob', auth_time: ago(0) })
    t.strictSame([await browser.whoami(), await passed(browser)], ['bob', ['/fresh', '/provider']])
    t.strictSame((await browser.get('/cart')).json(), { cart: null })
  }
  const { round, login } = await setUp(t, { customize: mapped })
  const browser = await login({ amr: ['mfa'] })
  await round(browser, '/fresh', { sub: 'alice-assistant', auth_time: ago(0) })
  t.strictSame([await browser.whoami(), await passed(browser)], ['alice', ['/fresh', '/provider']], 'on one account')
})

t.test('a rule of another chain sends a mapped user to the provider too', async (t) => {
  const chains = [{ configure: (http) => http.antMatcher('/other/**').httpBasic() }]
  const { round, login } = await setUp(t, { customize: mapped, chains })
  const browser = await login()
  t.equal(await round(browser, '/other/fresh', { auth_time: ago(0) }), '/other/fresh')
  t.equal((await browser.get('/other/fresh')).body, 'Let in')
})

t.test('a mapped user with an app is held whatever the provider says, and then gets their page', async (t) => {
  const { app, provider, go } = await setUp(t, { customize: mapped, more: withCodes })
  const { secret } = await enrolled(app)
  const browser = client(app)
  await browser.get('/two?tab=1')
  const location = await go(browser, '/oauth2/authorization/idp')
  await browser.get('/another-tab')
  t.equal(await go(browser, provider.authorize(location, { amr: ['mfa'], auth_time: ago(0) })), '/login/second-factor')
  t.equal(await browser.whoami(), 401)
  t.equal((await browser.post('/login/second-factor', { code: codeOf(secret, 1) })).headers.location, '/two?tab=1')
  t.strictSame(await factorsOf(browser), ['provider', 'totp'])
})

t.test('a step-up keeps the second factor and the data of its session, and without one is held', async (t) => {
  const pass = clock(t)
  const customize = (openid) => mapped(openid).defaultSuccessUrl('/home', true)
  const { provider, go, login } = await setUp(t, { customize, more: (http) => withCodes(http).trustDevices(1) })
  const claims = () => ({ auth_time: ago(0), iat: ago(0), exp: ago(-300) })
  const round = async (browser, url) => await go(browser, provider.authorize(await go(browser, url), claims()))
  const browser = await login(claims())
  const { secret, recoveryCodes } = await enrol(browser)
  await browser.get('/cart?add=tea')
  pass(301)
  t.equal(await round(browser, '/fresh'), '/fresh')
  t.strictSame([await factorsOf(browser), (await browser.get('/cart')).json().cart], [['provider', 'totp'], 'tea'])

  const trusted = await login(claims())
  await trusted.post('/login/second-factor', { code: recoveryCodes[0], trustDevice: 'on' })
  await trusted.logout()
  await round(trusted, '/oauth2/authorization/idp')
  delete trusted.cookies['trusted-device']
  pass(301)
  t.equal(await round(trusted, '/fresh'), '/login/second-factor')
  t.equal((await trusted.post('/login/second-factor', { code: codeOf(secret) })).headers.location, '/fresh')
})

t.test('a login without auth_time is recent enough to add a first factor, for five minutes', async (t) => {
  const pass = clock(t)
  const { login } = await setUp(t, { customize: mapped, more: withCodes })
  const old = await login({ sub: 'bob', auth_time: ago(400) })
  const [late, prompt] = [await login({ sub: 'bob' }), await login({ sub: 'alice' })]
  await t.rejects(enrol(old))
  t.ok(await enrol(prompt))
  pass(301)
  await t.rejects(enrol(late))
})

t.test('a mapped user who must enrol can, though their auth_time is old or missing', async (t) => {
  const { login } = await setUp(t, { customize: mapped, more: (http) => http.multiFactor().requiredFor(() => true) })
  for (const claims of [{ sub: 'alice' }, { sub: 'bob', auth_time: ago(4000) }]) {
    const browser = await login(claims)
    t.equal(await browser.whoami(), 401)
    await enrol(browser)
    t.strictSame(await factorsOf(browser), ['provider', 'totp'])
  }
})

t.test("a provider's own user is not asked for a local namesake's code", async (t) => {
  const { app, login } = await setUp(t, { more: withCodes })
  await enrolled(app)
  t.strictSame(await factorsOf(await login()), ['provider'])
})

t.test('a wrong multiFactorAcr stops start-up', async (t) => {
  for (const multiFactorAcr of [undefined, '', [], 2, 'silver gold', ['a"b']]) {
    const starting = setUp(t, { options: { multiFactorAcr } })
    await t.rejects(starting, { code: 'FST_SEC_INVALID_OPTION', message: /multiFactorAcr/ })
  }
})

t.test('Chromium steps up at oidc-provider', needsChromium, async (t) => {
  const { issuer, register, close } = await listenAsProvider()
  t.teardown(close)
  const app = Fastify({ forceCloseConnections: true })
  t.teardown(() => app.close())
  const clientSecret = randomUUID()
  await app.register(securityPlugin, {
    configure: (http) => http.headers().strict().and()
      .openidLogin().provider('idp', { issuer, clientId: 'app', clientSecret, multiFactorAcr: 'gold' })
  })
  routes(app)
  const origin = await listen(app)
  const provider = await register(
    { client_id: 'app', client_secret: clientSecret, redirect_uris: [`${origin}/login/oauth2/code/idp`] },
    { acrValues: ['gold'] }
  )
  // Its login page has no second factor, so it grants the class that it is asked for.
  const finish = provider.interactionFinished.bind(provider)
  provider.interactionFinished = async (request, response, result) => {
    const { params } = await provider.interactionDetails(request, response)
    await finish(request, response, { ...result, login: { ...result.login, acr: params.acr_values } })
  }
  const asked = []
  provider.on('interaction.started', ({ oidc }, { reasons }) => asked.push([oidc.params.max_age, ...reasons]))

  const page = await openPage(t)
  await page.goto(`${origin}/provider`)
  await page.getByLabel('Any name').fill('carol')
  await page.getByRole('button').click()
  await page.waitForURL(`${origin}/provider`)
  for (const url of ['/fresh', '/both']) {
    await page.goto(origin + url)
    t.strictSame([page.url(), await page.innerText('body')], [origin + url, 'Let in'])
  }
  t.match(asked, [[undefined, 'no_session'], ['1', 'login_prompt']], 'only the second factor took a new login')
})
