import { memoryAccountStore, memoryStore } from 'fastify-security'
import t from 'tap'
import { basic, clock, JSON_ONLY, SECRET, start, user } from '../helpers/app.js'
import { client, signedIn } from '../helpers/client.js'
import {
  codeOf, enrol, enrolled, factorsOf, giveCode, held, postJson, showFactors, wrongCodeOf
} from '../helpers/factors.js'

const configure = (http) => http.formLogin().and().rememberMe().and().httpBasic().and().multiFactor()
const open = (t, options) => start(t, { configure, ...options }, { routes: showFactors })
const CHANGES = ['/account/totp', '/account/totp/confirm', '/account/totp/remove', '/account/recovery-codes']

t.test('a script adds an app, and gets ten recovery codes once', async (t) => {
  const events = []
  const app = await open(t, { baseUrl: 'http://app.example.test', hooks: { onFactorChanged: (e) => events.push(e) } })
  const browser = await signedIn(app)
  const begun = await postJson(browser, '/account/totp')
  const { secret, uri } = begun.json()
  t.match(secret, /^[A-Z2-7]{32}$/)
  t.match(uri, /^otpauth:\/\/totp\/app\.example\.test:alice\?/)
  t.equal(new URL(uri).searchParams.get('secret'), secret)
  t.match(begun.headers['cache-control'], /no-store/)
  t.equal(await (await signedIn(app)).whoami(), 'alice', 'an unconfirmed app gates nothing')

  const wrong = await postJson(browser, '/account/totp/confirm', { code: wrongCodeOf(secret) })
  t.match([wrong.statusCode, wrong.json().code], [400, 'FST_SEC_INVALID_CODE'])
  const before = browser.copy()
  const code = codeOf(secret)
  const { recoveryCodes } = (await postJson(browser, '/account/totp/confirm', { code })).json()
  t.equal(new Set(recoveryCodes).size, 10)
  t.strictSame(await factorsOf(browser), ['password', 'totp'])
  t.equal(await before.whoami(), 401, 'the session has a new id')
  t.equal((await postJson(browser, '/account/totp/confirm', { code: codeOf(secret, 1) })).statusCode, 400)
  t.strictSame((await browser.get('/account/totp', JSON_ONLY)).json(), { enabled: true, recoveryCodesLeft: 10 })
  t.equal((await giveCode(await held(app), code)).statusCode, 401, 'the first code is used up')

  t.match(events, [{ username: 'alice', source: 'default', factor: 'totp', change: 'added' }])
  for (const hidden of [secret, ...recoveryCodes]) t.notOk(JSON.stringify([app.logs, events]).includes(hidden))
})

t.test('a browser does the same with pages', async (t) => {
  const name = '<b>"o:k"</b>'
  const authentication = (auth) => auth.inMemoryAuthentication().withUser(user(name))
  const browser = await signedIn(await open(t, { authentication }), name)
  t.match((await browser.get('/account/totp')).body, 'Set up an app')
  const { body } = await browser.post('/account/totp')
  t.match(body, '<svg')
  t.notMatch(body, '<b>')
  const [, secret] = /secret=(\w+)/.exec(body)
  const again = await browser.post('/account/totp/confirm', { code: wrongCodeOf(secret) })
  t.match([again.statusCode, again.body], [400, secret])
  const done = await browser.post('/account/totp/confirm', { code: codeOf(secret) })
  t.equal(done.body.match(/<li>(?:\w{4}-){5}\w{4}<\/li>/g).length, 10)
  t.match((await browser.post('/account/recovery-codes')).body, 'Save your recovery codes')
  t.equal((await browser.post('/account/totp/remove')).headers.location, '/account/totp?removed')
})

t.test('a reload keeps the key and the codes, and so does a step-up on the way', async (t) => {
  const pass = clock(t)
  const browser = await signedIn(await open(t))
  const keyOn = ({ body }) => /secret=(\w+)/.exec(body)[1]
  t.equal((await browser.get('/account/totp/confirm')).headers.location, '/account/totp')
  const secret = keyOn(await browser.post('/account/totp'))
  t.equal(keyOn(await browser.post('/account/totp')), secret)
  pass(400)
  t.equal((await browser.post('/account/totp/confirm', { code: codeOf(secret) })).headers.location, '/login/confirm')
  const back = await browser.post('/login/confirm', { password: 'alice-password' })
  t.equal(keyOn(await browser.get(back.headers.location)), secret)

  await browser.post('/account/totp/confirm', { code: codeOf(secret) })
  const [, seen] = /name="seen" value="(.*?)"/.exec((await browser.get('/account/totp')).body)
  t.equal((await browser.post('/account/recovery-codes', { seen })).statusCode, 200)
  t.equal((await browser.post('/account/recovery-codes', { seen })).headers.location, '/account/totp')
})

t.test('turning it on ends the other sessions, and remembered logins', async (t) => {
  const app = await open(t)
  const other = await signedIn(app, 'alice', undefined, { 'remember-me': 'on' })
  const remembered = client(app, { cookies: { 'remember-me': other.cookies['remember-me'] } })
  const bob = await signedIn(app, 'bob')
  const { browser } = await enrolled(app)
  t.strictSame(await Promise.all([other, remembered, bob, browser].map((each) => each.whoami())), [
    401, 401, 'bob', 'alice'
  ])
})

t.test('only the session that began can confirm, and only one of two that race', async (t) => {
  const app = await open(t)
  const [one, two, three] = [await signedIn(app), await signedIn(app), await signedIn(app)]
  const secrets = []
  for (const browser of [one, two]) secrets.push((await postJson(browser, '/account/totp')).json().secret)
  const stranger = await postJson(three, '/account/totp/confirm', { code: codeOf(secrets[0]) })
  t.equal(stranger.json().code, 'FST_SEC_ENROLMENT_MISSING')

  const answers = await Promise.all([one, two].map((browser, at) =>
    postJson(browser, '/account/totp/confirm', { code: codeOf(secrets[at]) })))
  const winner = answers.findIndex(({ statusCode }) => statusCode === 200)
  t.equal(answers.filter(({ statusCode }) => statusCode === 200).length, 1)
  t.equal((await giveCode(await held(app), codeOf(secrets[winner], 1))).statusCode, 200)
})

t.test('each change needs a session, its CSRF token, and a login of the last five minutes', async (t) => {
  const pass = clock(t)
  const app = await open(t)
  const browser = await signedIn(app)
  for (const url of CHANGES) {
    t.equal((await postJson(client(app), url)).statusCode, 401)
    t.equal((await browser.send({ method: 'POST', url, headers: JSON_ONLY })).statusCode, 403)
    t.equal((await postJson(client(app, { headers: basic('alice') }), url)).json().code, 'FST_SEC_NO_ACCOUNT')
  }
  pass(301)
  for (const url of CHANGES) {
    t.match((await postJson(browser, url)).json(), { code: 'FST_SEC_STEP_UP_REQUIRED', methods: ['password'] })
  }
  t.equal((await browser.post('/account/totp')).headers.location, '/login/confirm')
  t.equal((await browser.post('/login/confirm', { password: 'alice-password' })).headers.location, '/account/totp')
  t.equal((await postJson(browser, '/account/recovery-codes')).statusCode, 409)
  t.ok(await enrol(browser))
})

t.test('once there is an app, a password is not enough for a change', async (t) => {
  const pass = clock(t)
  const app = await open(t)
  const { browser, secret, recoveryCodes } = await enrolled(app)
  pass(301)
  await postJson(browser, '/login/confirm', { password: 'alice-password' })
  for (const url of CHANGES) t.strictSame((await postJson(browser, url)).json().methods, ['totp', 'recoveryCode'])
  for (const url of CHANGES) t.equal((await postJson(await held(app), url)).statusCode, 401)

  await postJson(browser, '/login/confirm', { code: recoveryCodes[0] })
  const renewed = (await postJson(browser, '/account/recovery-codes')).json().recoveryCodes
  t.equal((await giveCode(await held(app), recoveryCodes[1])).statusCode, 401)
  t.equal((await giveCode(await held(app), renewed[0])).statusCode, 200)

  const moved = await enrol(browser)
  t.equal((await giveCode(await held(app), codeOf(secret, 1))).statusCode, 401)
  t.equal((await giveCode(await held(app), codeOf(moved.secret, 1))).statusCode, 200)

  t.equal((await postJson(browser, '/account/totp/remove')).statusCode, 204)
  t.equal(await (await signedIn(app)).whoami(), 'alice')
  t.equal((await postJson(browser, '/login/confirm', { code: moved.recoveryCodes[0] })).statusCode, 401)
})

t.test('the last recovery code still lets its user move to another app', async (t) => {
  const pass = clock(t)
  const app = await open(t)
  const { recoveryCodes } = await enrolled(app)
  let browser
  for (const code of recoveryCodes) {
    pass(400)
    browser = await held(app)
    await giveCode(browser, code)
  }
  t.equal((await enrol(browser)).recoveryCodes.length, 10)
})

t.test('an enrolment that cannot be finished is taken back', async (t) => {
  const store = memoryStore()
  const app = await open(t, { store, secret: SECRET })
  const browser = await signedIn(app)
  const { secret } = (await postJson(browser, '/account/totp')).json()
  const { listSessions } = store
  store.listSessions = () => { throw new Error('down') }
  t.equal((await postJson(browser, '/account/totp/confirm', { code: codeOf(secret) })).statusCode, 503)
  store.listSessions = listSessions
  t.equal(await (await signedIn(app)).whoami(), 'alice')
})

t.test('a login that is under way while its user enrols does not get in', async (t) => {
  let meanwhile
  const pausing = { init: (http) => http.login.gates.add(() => meanwhile?.()) }
  const app = await open(t, { configure: (http) => configure(http).and().apply(pausing) })
  const browser = await signedIn(app)
  meanwhile = async () => {
    meanwhile = undefined
    await enrol(browser)
  }
  t.equal(await (await signedIn(app)).whoami(), 401)
})

t.test('requiredFor() makes the chosen users enrol before they get in', async (t) => {
  const pass = clock(t)
  const accountStore = memoryAccountStore()
  const isAdmin = async ({ authorities }) => authorities.includes('ROLE_ADMIN')
  const app = await open(t, { accountStore, configure: (http) => configure(http).requiredFor(isAdmin) })
  t.equal(await (await signedIn(app)).whoami(), 'alice')
  t.equal((await app.inject({ url: '/', headers: basic('root') })).statusCode, 401)
  t.equal((await postJson(client(app), '/account/totp')).statusCode, 401)

  const script = client(app)
  t.match((await postJson(script, '/login', { username: 'root', password: 'root-password' })).json(), {
    code: 'FST_SEC_SECOND_FACTOR_REQUIRED',
    enrolUrl: '/account/totp'
  })
  t.equal(await script.whoami(), 401)
  t.equal((await giveCode(script, '123456')).statusCode, 401)
  pass(301)
  t.equal((await postJson(script, '/account/totp')).json().code, 'FST_SEC_LOGIN_NOT_HELD', 'the password is too old')

  const [browser, rival] = [client(app), await held(app, 'root')]
  const { secret: ofRival } = (await postJson(rival, '/account/totp')).json()
  await browser.get('/admin?page=2')
  t.equal((await browser.login('root')).headers.location, '/account/totp')
  t.match((await browser.get('/account/totp')).body, 'You need a second factor')
  const [, secret] = /secret=(\w+)/.exec((await browser.post('/account/totp')).body)
  t.match((await browser.post('/account/totp/confirm', { code: codeOf(secret) })).body, 'href="/admin?page=2"')
  t.strictSame(await factorsOf(browser), ['password', 'totp'])
  t.equal((await postJson(rival, '/account/totp/confirm', { code: codeOf(ofRival) })).statusCode, 401)
  t.equal((await postJson(await held(app, 'root'), '/account/totp')).statusCode, 401)

  await postJson(browser, '/account/totp/remove')
  t.equal((await client(app).login('root')).headers.location, '/account/totp')
})

t.test('a user who must enrol, and takes too long, keeps the key that they scanned', async (t) => {
  const pass = clock(t)
  const browser = await held(await open(t, { configure: (http) => configure(http).requiredFor(() => true) }))
  const key = async () => /secret=(\w+)/.exec((await browser.post('/account/totp')).body)[1]
  const secret = await key()
  pass(320)
  t.equal((await browser.post('/account/totp/confirm', { code: codeOf(secret) })).headers.location, '/login?expired')
  await browser.login('bob')
  const other = browser.copy()
  t.equal((await postJson(other, '/account/totp/confirm', { code: codeOf(secret) })).statusCode, 400)
  await browser.login()
  t.equal(await key(), secret)
})

t.test('a requiredFor() that fails lets nobody in', async (t) => {
  const app = await open(t, { configure: (http) => configure(http).requiredFor(() => { throw new Error('down') }) })
  const browser = client(app)
  t.equal((await browser.login()).statusCode, 503)
  t.equal(await browser.whoami(), 401)
})
