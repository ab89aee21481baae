import t from 'tap'
import { clock, JSON_ONLY, SECRET } from '../helpers/app.js'
import {
  assertionBy, authenticator, creationOptions, postPasskey, registerPasskey, requestOptions, signInByPasskey
} from '../helpers/authenticator.js'
import { client, signedIn } from '../helpers/client.js'
import { codeOf, enrolled, factorsOf, giveCode, held, postJson, wrongCodeOf } from '../helpers/factors.js'
import { HELD, outcome, REFUSED, startApp, STEP_UP, withCodes, withPasskey } from './setup.js'

const UNVERIFIED = { verifies: false }

async function withBoth (t, configure = withCodes) {
  const app = await startApp(t, configure, { secret: SECRET })
  const alice = await enrolled(app)
  return { app, ...alice, key: await registerPasskey(alice.browser) }
}

const SHAPES = {
  bare: (browser, url, credential) => postJson(browser, url, credential),
  object: (browser, url, credential) => postJson(browser, url, { credential }),
  text: (browser, url, credential) => browser.post(url, { credential: JSON.stringify(credential) })
}

t.test('a passkey answers the second-factor page and a step-up, in each shape', async (t) => {
  const { app, key } = await withBoth(t)
  const pass = clock(t)
  for (const [name, send] of Object.entries(SHAPES)) {
    const browser = await held(app)
    await send(browser, '/login/second-factor', await assertionBy(browser, key, UNVERIFIED))
    t.strictSame([await factorsOf(browser), await browser.whoami('/two')], [['passkey', 'password'], 'alice'], name)
    pass(61)
    t.equal(await browser.whoami('/fresh'), 401)
    await send(browser, '/login/confirm', await assertionBy(browser, key))
    t.equal(await browser.whoami('/fresh'), 'alice', name)
  }
})

t.test('/login/webauthn finishes a held login, which goes where it would have', async (t) => {
  const { app, key } = await withBoth(t, (http) =>
    withCodes(http).defaultSuccessUrl('/keys').and().rememberMe().and().formLogin().defaultSuccessUrl('/home'))
  const browser = await held(app, 'alice', undefined, { 'remember-me': 'on' })
  const { methods } = (await browser.get('/login/second-factor', JSON_ONLY)).json()
  t.strictSame(methods, ['totp', 'recoveryCode', 'passkey'])
  t.match((await requestOptions(browser)).allowCredentials, [{ id: key.id }])
  t.strictSame(outcome(await signInByPasskey(browser, key, { origin: 'https://example.net' })), REFUSED)
  t.strictSame((await signInByPasskey(browser, key, UNVERIFIED)).json(), { redirectUrl: '/home', authenticated: true })
  t.strictSame(await factorsOf(browser), ['passkey', 'password'])
  t.equal(await client(app, { cookies: { 'remember-me': browser.cookies['remember-me'] } }).whoami(), 'alice')
})

t.test('another user\'s passkey adds nothing to a login', async (t) => {
  const { app, browser: alice } = await withBoth(t)
  const { key: bobs } = await withPasskey(app, 'bob')
  const browser = await held(app)
  t.strictSame(outcome(await postJson(browser, '/login/second-factor', await assertionBy(browser, bobs))), REFUSED)
  t.strictSame(outcome(await postJson(alice, '/login/confirm', await assertionBy(alice, bobs))), REFUSED)
  for (const each of [browser, alice]) {
    await signInByPasskey(each, bobs, UNVERIFIED)
    t.strictSame([await each.whoami(), await factorsOf(each), await each.whoami('/two')], ['bob', ['passkey'], 401])
  }
})

t.test('a passkey that verified its user needs no code, and one that did not is held', async (t) => {
  const { app, key, secret } = await withBoth(t)
  t.equal((await signInByPasskey(client(app), key)).statusCode, 200)

  const browser = client(app)
  const response = await signInByPasskey(browser, key, UNVERIFIED)
  t.strictSame([outcome(response), response.json().methods], [HELD, ['totp', 'recoveryCode']])
  t.notMatch((await browser.get('/login/second-factor')).body, 'Use a passkey')
  t.strictSame(outcome(await signInByPasskey(browser, key, UNVERIFIED)), REFUSED)
  t.strictSame(outcome(await postJson(browser, '/login/second-factor', await assertionBy(browser, key))), REFUSED)
  t.equal(await browser.whoami(), 401)
  t.match((await giveCode(browser, codeOf(secret, 1))).json(), { name: 'alice' })
  t.strictSame(await factorsOf(browser), ['passkey', 'totp'])

  const again = client(app)
  const credential = JSON.stringify(await assertionBy(again, key, UNVERIFIED))
  t.equal((await again.post('/login/webauthn', { credential })).headers.location, '/login/second-factor')
  await signInByPasskey(again, key)
  t.equal(await again.whoami('/two'), 'alice')
})

t.test('a second passkey finishes what the first began', async (t) => {
  const { app, browser: owner, key } = await withBoth(t)
  const second = await registerPasskey(owner)
  const browser = client(app)
  t.match((await signInByPasskey(browser, key, UNVERIFIED)).json().methods, ['totp', 'recoveryCode', 'passkey'])
  t.strictSame((await requestOptions(browser)).allowCredentials.map(({ id }) => id), [second.id])
  await postJson(browser, '/login/second-factor', await assertionBy(browser, second, UNVERIFIED))
  t.equal(await browser.whoami(), 'alice')
})

t.test('a PIN that was set after a key was added counts only once it came with another factor', async (t) => {
  const app = await startApp(t, withCodes)
  const key = await registerPasskey((await enrolled(app)).browser, authenticator(UNVERIFIED))
  const finder = client(app)
  t.strictSame(outcome(await signInByPasskey(finder, key, { verifies: true })), HELD)
  t.strictSame(outcome(await signInByPasskey(finder, key, { verifies: true })), REFUSED)

  t.equal((await signInByPasskey(await held(app), key, { verifies: true })).statusCode, 200)
  const owner = client(app)
  await signInByPasskey(owner, key, { verifies: true })
  t.equal(await owner.whoami('/two'), 'alice')
})

t.test('the log says why a passkey was refused, and quotes nothing', async (t) => {
  const { app, key } = await withBoth(t)
  await signInByPasskey(client(app), key)
  for (const wrong of [{ origin: 'https://quoted.example' }, { rpId: 'quoted.example' }, { count: 1 }]) {
    await signInByPasskey(client(app), key, wrong)
  }
  t.match(app.logs.filter(({ event }) => event === 'passkeyRefused').map(({ reason }) => reason), [
    /origin/, /rpId/, /counter/
  ])
  t.notMatch(JSON.stringify(app.logs), 'quoted')
})

t.test('removing a passkey signs out whoever came in by it', async (t) => {
  const app = await startApp(t)
  const { browser, key } = await withPasskey(app)
  const finder = client(app)
  for (const each of [finder, browser]) await signInByPasskey(each, key)
  await postJson(browser, '/webauthn/register/remove', { id: key.id })
  t.strictSame([await finder.whoami(), await browser.whoami()], [401, 'alice'])
})

t.test('the pages of apps and of passkeys lead to each other, and offer recovery codes for either', async (t) => {
  const app = await startApp(t, (http) => http.formLogin().and().webAuthn().and().multiFactor())
  const browser = await signedIn(app)
  t.equal((await browser.get('/two')).headers.location, '/account/totp')
  t.match((await browser.get('/account/totp')).body, 'href="/webauthn/register"')
  t.match((await browser.get('/webauthn/register')).body, 'href="/account/totp"')
  t.notMatch((await browser.get('/account/totp')).body, 'Get new recovery codes')
  await registerPasskey(browser)
  t.match((await browser.get('/account/totp')).body, 'Get new recovery codes')
})

t.test('requiredFor() is met by a passkey', async (t) => {
  let isRequired = false
  const app = await startApp(t, (http) => withCodes(http).and().multiFactor().requiredFor(() => isRequired))
  const { key } = await withPasskey(app)
  isRequired = true
  const browser = await held(app)
  t.match((await browser.get('/login/second-factor')).body, 'Use a passkey')
  t.equal((await postJson(browser, '/account/totp')).statusCode, 401, 'the password alone enrols no app')
  t.equal((await postJson(browser, '/webauthn/register/options')).statusCode, 401, 'nor a passkey')
  t.equal((await signInByPasskey(browser, key, UNVERIFIED)).statusCode, 200)
  t.equal((await signInByPasskey(client(app), key)).statusCode, 200)
  const finder = client(app)
  t.equal((await signInByPasskey(finder, key, UNVERIFIED)).json().code, 'FST_SEC_BAD_CREDENTIALS')
  t.equal((await postJson(finder, '/account/totp')).statusCode, 401, 'nor does the key alone')
})

t.test('a passkey works while codes are refused, and clears their count, but not as a first factor', async (t) => {
  const { app, key, secret } = await withBoth(t)
  const pass = clock(t)
  async function locked () {
    const browser = await held(app)
    for (let tries = 0; tries < 10; tries++) await giveCode(browser, wrongCodeOf(secret))
    return browser
  }
  async function statusOfCode () {
    pass(60)
    return (await giveCode(await held(app), codeOf(secret))).statusCode
  }

  const browser = await locked()
  await signInByPasskey(client(app), key, UNVERIFIED)
  t.equal(await statusOfCode(), 429)
  t.equal((await signInByPasskey(browser, key, UNVERIFIED)).statusCode, 200)
  t.equal(await statusOfCode(), 200)
  await locked()
  await signInByPasskey(client(app), key)
  t.equal(await statusOfCode(), 200)
})

t.test('a user who lacks a passkey is led to add one, to give it, and back', async (t) => {
  const app = await startApp(t)
  for (const [username, url] of [['alice', '/by-passkey?a=1'], ['bob', '/two']]) {
    const [browser, key] = [await signedIn(app, username), authenticator()]
    t.equal((await browser.get(url, JSON_ONLY)).json().enrolUrl, '/webauthn/register')
    t.equal((await browser.get(url)).headers.location, '/webauthn/register')
    t.match((await browser.get('/webauthn/register')).body, 'You need a passkey to go on.')
    t.equal((await postPasskey(browser, key.create(await creationOptions(browser)))).json().redirectUrl, url)
    t.strictSame(outcome(await browser.get(url, JSON_ONLY)), STEP_UP)
    t.equal((await browser.get(url)).headers.location, '/login/confirm')

    const before = browser.copy()
    t.strictSame((await signInByPasskey(browser, key, UNVERIFIED)).json(), { redirectUrl: url, authenticated: true })
    t.strictSame([await browser.whoami(url), await before.whoami()], [username, 401])
    t.strictSame(await factorsOf(browser), ['passkey', 'password'])
  }
})
