import { memoryAccountStore, memoryStore } from 'fastify-security'
import t from 'tap'
import { clock, gate, JSON_ONLY, SECRET, start, user, userService } from '../helpers/app.js'
import {
  assertionBy, authenticator, ORIGIN, registerPasskey, requestOptions, signInByPasskey
} from '../helpers/authenticator.js'
import { client, signedIn } from '../helpers/client.js'
import { factorsOf, postJson } from '../helpers/factors.js'
import { alone, outcome, REFUSED, startApp, withPasskey } from './setup.js'

const post = (browser, credential) => postJson(browser, '/login/webauthn', credential)
const usersIn = (service) => ({
  authentication: (auth) => auth.userDetailsService(service),
  accountStore: memoryAccountStore()
})

for (const algorithm of ['ES256', 'EdDSA', 'RS256']) {
  t.test(`a passkey of ${algorithm} signs its user in, under a new session`, async (t) => {
    const app = await startApp(t)
    const { key } = await withPasskey(app, 'alice', authenticator({ algorithm }))
    const browser = client(app)
    await browser.get('/orders?page=2')
    const before = browser.copy()
    const response = await signInByPasskey(browser, key)
    t.strictSame([response.statusCode, response.json()], [200, { redirectUrl: '/orders?page=2', authenticated: true }])
    t.strictSame([await browser.whoami('/two'), await before.whoami()], ['alice', 401])
    t.strictSame(await factorsOf(browser), ['passkey'])
  })
}

t.test('a passkey that did not verify its user is one factor', async (t) => {
  const app = await startApp(t)
  const { key } = await withPasskey(app)
  const browser = client(app)
  await signInByPasskey(browser, key, { verifies: false })
  t.strictSame([await browser.whoami('/by-passkey'), await browser.whoami('/two')], ['alice', 401])
})

t.test('a stranger\'s options name no account, and a user\'s name their passkeys unless asked not to', async (t) => {
  const app = await startApp(t)
  const { browser, key } = await withPasskey(app)
  const { challenge, ...options } = await requestOptions(client(app), { username: 'alice' })
  t.equal(Buffer.from(challenge, 'base64url').length, 32)
  t.strictSame(options, {
    timeout: 300_000, rpId: 'app.example.com', allowCredentials: [], userVerification: 'preferred', extensions: {}
  })
  t.strictSame((await requestOptions(browser)).allowCredentials,
    [{ type: 'public-key', id: key.id, transports: ['internal', 'hybrid'] }])
  t.strictSame((await requestOptions(browser, { anyAccount: true })).allowCredentials, [])
})

t.test('it takes what Spring\'s script sends, and a form', async (t) => {
  const app = await startApp(t, (http) => alone(http).and().formLogin().defaultSuccessUrl('/home'))
  const { key } = await withPasskey(app)
  const [script, form] = [client(app), client(app)]
  const { type, ...credential } = await assertionBy(script, key)
  t.equal((await post(script, { ...credential, credType: type })).json().redirectUrl, '/home')

  t.equal((await form.post('/login/webauthn', { credential: '{' })).headers.location, '/login?error')
  t.match((await form.get('/login?error')).body, 'That passkey was not accepted')
  const response = await form.post('/login/webauthn', { credential: JSON.stringify(await assertionBy(form, key)) })
  t.strictSame([response.headers.location, await form.whoami()], ['/home', 'alice'])
})

t.test('a wrong assertion is refused', async (t) => {
  const app = await startApp(t)
  const { key } = await withPasskey(app)
  const { key: bobs } = await withPasskey(app, 'bob')
  const browser = client(app)
  const cases = {
    origin: { origin: 'https://app.example.com.example.net' },
    port: { origin: 'https://app.example.com:8443' },
    rpId: { rpId: 'example.com' },
    absent: { isPresent: false },
    framed: { clientData: { crossOrigin: true } },
    type: { clientData: { type: 'webauthn.create' } },
    challenge: { clientData: { challenge: 'A'.repeat(43) } }
  }
  for (const [name, overrides] of Object.entries(cases)) {
    t.strictSame(outcome(await signInByPasskey(browser, key, overrides)), REFUSED, name)
  }
  t.strictSame(outcome(await signInByPasskey(browser, authenticator())), REFUSED, 'unknown')
  t.strictSame(outcome(await signInByPasskey(browser, authenticator({ id: key.id }), { count: 99 })), REFUSED, 'key')
  const right = await assertionBy(browser, key)
  const withHandle = { ...right, response: { ...right.response, userHandle: bobs.userHandle } }
  t.strictSame(outcome(await post(browser, withHandle)), REFUSED, 'handle')
  t.equal(await browser.whoami(), 401)
  t.notMatch(JSON.stringify(app.logs), right.response.signature)
  t.equal((await signInByPasskey(browser, key)).statusCode, 200)
})

t.test('the Host header has no say, and CSRF applies', async (t) => {
  const app = await startApp(t)
  const { key } = await withPasskey(app)
  const browser = client(app, { headers: { host: 'other.example.net' } })
  t.equal((await requestOptions(browser)).rpId, 'app.example.com')
  const elsewhere = { origin: 'https://other.example.net', rpId: 'other.example.net' }
  t.strictSame(outcome(await signInByPasskey(browser, key, elsewhere)), REFUSED)
  for (const url of ['/login/webauthn', '/webauthn/authenticate/options']) {
    const payload = await assertionBy(browser, key)
    t.equal((await browser.send({ method: 'POST', url, payload, headers: JSON_ONLY })).statusCode, 403)
  }
})

t.test('a challenge lasts five minutes, in its own browser, beside any others', async (t) => {
  const app = await startApp(t)
  const pass = clock(t)
  const { browser: owner, key } = await withPasskey(app, 'alice', authenticator({ counts: false }))
  const [browser, other] = [client(app), client(app)]
  const late = await assertionBy(browser, key)
  pass(200)
  const [first] = [await assertionBy(browser, key), await assertionBy(browser, key)]
  pass(101)
  t.strictSame(outcome(await post(browser, late)), REFUSED)
  t.strictSame(outcome(await post(other, first)), REFUSED)
  t.equal((await post(browser, first)).statusCode, 200)

  await signInByPasskey(owner, key)
  const { challenge } = (await postJson(owner, '/webauthn/register/options')).json()
  t.strictSame(outcome(await post(owner, key.get({ challenge, rpId: 'app.example.com' }))), REFUSED, 'other purpose')
})

t.test('a counter must go up, unless it is always zero', async (t) => {
  const app = await startApp(t)
  const { key } = await withPasskey(app)
  const statusAt = async (count) => (await signInByPasskey(client(app), key, { count })).statusCode
  t.strictSame([await statusAt(7), await statusAt(7), await statusAt(0), await statusAt(8)], [200, 401, 401, 200])
  t.strictSame((await Promise.all([statusAt(9), statusAt(9)])).sort(), [200, 401])
})

t.test('a barred account is refused like a wrong passkey', async (t) => {
  const service = userService(user('alice'))
  const app = await startApp(t, alone, usersIn(service))
  const { key } = await withPasskey(app)
  for (const fields of [{ disabled: true }, { accountLocked: true }, { accountExpired: true }]) {
    service.byName.set('alice', user('alice', fields))
    t.strictSame(outcome(await signInByPasskey(client(app), key)), REFUSED)
  }
  service.byName.delete('alice')
  t.strictSame(outcome(await signInByPasskey(client(app), key)), REFUSED)
})

for (const [name, change] of Object.entries({
  resetFactors: (app) => app.security.accounts.resetFactors('alice'),
  deleteUser: async (app) => {
    await app.security.users.deleteUser('alice')
    await app.security.users.createUser({ username: 'alice', password: 'that of a namesake', roles: ['USER'] })
  }
})) {
  t.test(`${name} ends a passkey, its logins, and one that is under way`, async (t) => {
    const slow = gate()
    const app = await startApp(t, (http) => {
      alone(http)
      http.login.gates.add(async (_user, { request }) => { if (request.headers['x-slow']) await slow.pass() })
    })
    const { key } = await withPasskey(app)
    const [earlier, racing] = [client(app), client(app, { headers: { 'x-slow': '1' } })]
    await signInByPasskey(earlier, key)
    const attempt = signInByPasskey(racing, key)
    await slow.reached
    await change(app)
    slow.open()
    t.strictSame(outcome(await attempt), REFUSED)
    t.strictSame([await earlier.whoami(), await racing.whoami()], [401, 401])
    t.strictSame(outcome(await signInByPasskey(client(app), key)), REFUSED)
  })
}

const named = (name, authority) => (auth) => auth
  .userDetailsService(userService(user('alice', { password: `{noop}${name}`, authorities: [authority] })))
  .name(name)

t.test('a passkey signs in as the user of its own source, and never as a namesake', async (t) => {
  const authentication = (auth) => [named('customers', 'ROLE_USER')(auth), named('staff', 'ROLE_ADMIN')(auth)]
  const app = await startApp(t, alone, { accountStore: memoryAccountStore(), authentication })
  const [staff, customer] = [await signedIn(app, 'alice', 'staff'), await signedIn(app, 'alice', 'customers')]
  const key = await registerPasskey(customer)
  t.strictSame((await staff.get('/webauthn/register', JSON_ONLY)).json(), { passkeys: [] })
  t.strictSame(outcome(await postJson(staff, '/login/confirm', await assertionBy(staff, key))), REFUSED)

  // It is no step-up of the namesake, but a new login.
  await signInByPasskey(staff, key)
  t.strictSame((await staff.get('/me')).json().authorities, ['ROLE_USER'])
  t.strictSame(await factorsOf(staff), ['passkey'])

  const browser = client(app)
  await signInByPasskey(browser, await registerPasskey(await signedIn(app, 'alice', 'staff')))
  t.strictSame((await browser.get('/me')).json().authorities, ['ROLE_ADMIN'])
})

t.test('a chain refuses the passkeys of another chain\'s users', async (t) => {
  const admin = (http) => http.antMatcher('/admin/**')
    .formLogin((form) => form.loginPage('/admin/login'))
    .logout((logout) => logout.logoutUrl('/admin/logout'))
    .stepUp((stepUp) => stepUp.confirmUrl('/admin/confirm'))
    .webAuthn()
    .registrationUrl('/admin/keys')
    .authenticationOptionsUrl('/admin/options')
    .loginProcessingUrl('/admin/passkey')
  const app = await start(t, {
    baseUrl: ORIGIN,
    accountStore: memoryAccountStore(),
    authentication () {},
    chains: [
      { authentication: named('staff', 'ROLE_ADMIN'), configure: admin },
      { authentication: named('customers', 'ROLE_USER'), configure: alone }
    ]
  })
  const key = await registerPasskey(await signedIn(app, 'alice', 'customers'))
  const browser = client(app)
  const assertion = key.get((await postJson(browser, '/admin/options')).json())
  t.strictSame(outcome(await postJson(browser, '/admin/passkey', assertion)), REFUSED)
  await signInByPasskey(browser, key)
  t.strictSame([await browser.whoami(), await browser.whoami('/admin/me')], ['alice', 401])
})

t.test('a service that finds users by their address alone', async (t) => {
  const service = userService()
  service.byName.set('alice@example.com', user('alice'))
  const app = await startApp(t, alone, usersIn(service))
  const key = await registerPasskey(await signedIn(app, 'alice@example.com', 'alice-password'))
  const browser = client(app)
  await signInByPasskey(browser, key)
  t.equal(await browser.whoami(), 'alice')
  service.byName.set('alice@example.com', user('bob'))
  t.strictSame(outcome(await signInByPasskey(client(app), key)), REFUSED, 'the address has a new owner')
})

t.test('remember-me, hooks and the options of a login apply', async (t) => {
  const seen = []
  const app = await startApp(t, (http) => {
    http.formLogin().and().rememberMe().and().webAuthn((passkeys) => passkeys
      .defaultSuccessUrl('/welcome', true)
      .authenticationDetailsSource(() => 'details')
      .failureHandler((_request, reply) => reply.code(418).send()))
    http.login.afterSignIn.add((_request, _reply, { details }) => { seen.push(details) })
  }, { secret: SECRET })
  const { key } = await withPasskey(app)
  const browser = client(app)
  await browser.get('/orders')
  t.equal((await post(browser, {})).statusCode, 418)
  const response = await post(browser, { ...await assertionBy(browser, key), 'remember-me': true })
  t.strictSame([response.json().redirectUrl, seen.at(-1)], ['/welcome', 'details'])
  t.ok(app.logs.some(({ mechanism, username }) => mechanism === 'webAuthn' && username === 'alice'))

  const later = client(app, { cookies: { 'remember-me': browser.cookies['remember-me'] } })
  t.strictSame([await later.whoami(), await factorsOf(later)], ['alice', []])
  await signInByPasskey(later, key)
  t.equal((await later.get('/me')).json().rememberMe, false)
})

t.test('a store that is down is a 503, and lets nobody in', async (t) => {
  let broken
  const failing = (store) => new Proxy(store, {
    get: (target, name) => typeof target[name] === 'function'
      ? (...given) => name === broken ? Promise.reject(new Error('down')) : target[name](...given)
      : target[name]
  })
  const app = await startApp(t, alone, { accountStore: failing(memoryAccountStore()), store: failing(memoryStore()) })
  const { key } = await withPasskey(app)
  for (const method of ['findPasskey', 'notePasskeyUse', 'readFacts', 'readValue', 'deleteValue']) {
    const browser = client(app)
    const credential = await assertionBy(browser, key)
    broken = method
    const { statusCode } = await post(browser, credential)
    broken = undefined
    t.strictSame([statusCode, await browser.whoami()], [503, 401], method)
  }
})
