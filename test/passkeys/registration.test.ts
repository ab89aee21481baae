import { loginConfigurer, memoryAccountStore } from 'fastify-security'
import t from 'tap'
import { basic, clock, JSON_ONLY, SECRET, user, userService } from '../helpers/app.js'
import {
  authenticator, creationOptions, postPasskey, registerPasskey, signInByPasskey
} from '../helpers/authenticator.js'
import { client, signedIn } from '../helpers/client.js'
import { enrolled, factorsOf, postJson } from '../helpers/factors.js'
import { alone, outcome, REFUSED, startApp, STEP_UP, withCodes, withPasskey } from './setup.js'

const INVALID = [400, 'FST_SEC_INVALID_PASSKEY']
const UNKNOWN = [403, 'FST_SEC_PASSKEY_UNKNOWN']
const NO_ACCOUNT = [403, 'FST_SEC_NO_ACCOUNT']

const listOf = async (browser) => (await browser.get('/webauthn/register', JSON_ONLY)).json().passkeys
const labelsOf = async (browser) => (await listOf(browser)).map(({ label }) => label)
const remove = (browser, id) => postJson(browser, `/webauthn/register/${id}`, {}, 'DELETE')
const askForOptions = (browser) => postJson(browser, '/webauthn/register/options')

/** As `withPasskey`, in a browser that has since given it. */
async function withProof (...given) {
  const { browser, key } = await withPasskey(...given)
  await signInByPasskey(browser, key)
  return { browser, key }
}

t.test('the options are Spring\'s, with a user handle that lasts', async (t) => {
  const app = await startApp(t, (http) => alone(http).rpName('Example'))
  const { browser, key } = await withProof(app)
  const { challenge, ...options } = await creationOptions(browser)
  t.strictSame([challenge, key.userHandle].map((each) => Buffer.from(each, 'base64url').length), [32, 32])
  t.strictSame(options, {
    rp: { id: 'app.example.com', name: 'Example' },
    user: { id: key.userHandle, name: 'alice', displayName: 'alice' },
    pubKeyCredParams: [-8, -7, -257].map((alg) => ({ type: 'public-key', alg })),
    timeout: 300_000,
    excludeCredentials: [{ type: 'public-key', id: key.id, transports: ['internal', 'hybrid'] }],
    authenticatorSelection: { residentKey: 'required', requireResidentKey: true, userVerification: 'preferred' },
    attestation: 'none',
    extensions: { credProps: true }
  })
})

t.test('registering adds no factor to the login, makes none required, and is told to hooks', async (t) => {
  const changes = []
  const hooks = { onFactorChanged: ({ username, factor, change }) => { changes.push([username, factor, change]) } }
  const app = await startApp(t, withCodes, { hooks })
  const browser = await signedIn(app)
  const key = authenticator({ counts: false })
  const response = await postPasskey(browser, key.create(await creationOptions(browser)), ' Phone ')
  t.strictSame([response.statusCode, response.json()], [200, { success: true }])
  t.strictSame(await factorsOf(browser), ['password'])
  t.equal(await (await signedIn(app)).whoami(), 'alice')
  t.match(await listOf(browser), [{ id: key.id, label: 'Phone', created: /^\d{4}-/, lastUsed: null, backedUp: true }])

  await signInByPasskey(browser, key)
  t.match(await listOf(browser), [{ lastUsed: /^\d{4}-/ }])
  await remove(browser, key.id)
  t.strictSame(changes, [['alice', 'passkey', 'added'], ['alice', 'passkey', 'removed']])
})

t.test('strangers, Basic and namesakes from a provider have no passkeys to manage', async (t) => {
  const provider = {
    supports: ({ kind }) => kind === 'password',
    authenticate: ({ username, password }) => password === 'legacy' ? { name: username } : undefined
  }
  const app = await startApp(t, (http) => alone(http).and().httpBasic(), {
    accountStore: memoryAccountStore(),
    authentication: (auth) =>
      [auth.userDetailsService(userService(user('alice'))), auth.authenticationProvider(provider)]
  })
  const stranger = client(app)
  t.equal((await stranger.get('/webauthn/register')).headers.location, '/login')
  for (const path of ['', '/options', '/rename', '/remove']) {
    t.equal((await postJson(stranger, `/webauthn/register${path}`)).statusCode, 401)
  }
  t.equal((await remove(stranger, 'abc')).statusCode, 401)
  t.strictSame(outcome(await askForOptions(client(app, { headers: basic('alice') }))), NO_ACCOUNT)
  t.strictSame(outcome(await askForOptions(await signedIn(app, 'alice', 'legacy'))), NO_ACCOUNT)
})

t.test('a filter\'s user gets no passkey of the local user of that name', async (t) => {
  const app = await startApp(t, (http) => alone(http).and().apply(loginConfigurer({
    name: 'partner',
    matcher: '/partner',
    credentials: () => ({ kind: 'password', username: 'alice', password: 'theirs' }),
    verify: () => ({ name: 'alice', authorities: [] })
  })))
  const browser = client(app)
  await browser.post('/partner')
  t.equal(await browser.whoami(), 'alice')
  t.strictSame(outcome(await askForOptions(browser)), NO_ACCOUNT)
})

t.test('it takes a recent login, also when the credential is posted', async (t) => {
  const app = await startApp(t)
  const pass = clock(t)
  const browser = await signedIn(app)
  pass(200)
  const credential = authenticator().create(await creationOptions(browser))
  pass(101)
  t.strictSame(outcome(await postPasskey(browser, credential)), STEP_UP)
  t.match((await askForOptions(browser)).json(), { methods: ['password'], confirmUrl: '/login/confirm' })

  t.equal((await browser.post('/webauthn/register', { label: 'Key' })).headers.location, '/login/confirm')
  t.equal((await browser.post('/login/confirm', { password: 'alice-password' })).headers.location, '/webauthn/register')
  await registerPasskey(browser)
  t.strictSame(await labelsOf(browser), ['My key'])
})

t.test('once there is a passkey or an app, a password alone changes nothing', async (t) => {
  const app = await startApp(t, withCodes)
  const early = await signedIn(app)
  const credential = authenticator().create(await creationOptions(early))
  const { browser, key } = await withPasskey(app)
  t.strictSame(outcome(await postPasskey(early, credential)), STEP_UP)
  t.strictSame((await askForOptions(browser)).json().methods, ['passkey'])
  t.strictSame(outcome(await remove(browser, key.id)), STEP_UP)
  t.strictSame(outcome(await postJson(browser, '/account/totp')), STEP_UP)
  await signInByPasskey(browser, key)
  await registerPasskey(browser)

  const bob = await enrolled(app, 'bob')
  clock(t)(301)
  await postJson(bob.browser, '/login/confirm', { password: 'bob-password' })
  t.strictSame(outcome(await askForOptions(bob.browser)), STEP_UP)
  await postJson(bob.browser, '/login/confirm', { code: bob.recoveryCodes[0] })
  t.equal((await askForOptions(bob.browser)).statusCode, 200)
})

t.test('another spelling of the name does not get around that', async (t) => {
  const echoing = { loadUserByUsername: (username) => /^alice$/i.test(username) && { ...user('alice'), username } }
  const authentication = (auth) => auth.userDetailsService(echoing)
  const app = await startApp(t, alone, { authentication, accountStore: memoryAccountStore() })
  const { key } = await withPasskey(app)
  const browser = await signedIn(app, 'ALICE', 'alice-password')
  t.strictSame(outcome(await askForOptions(browser)), STEP_UP)
  await signInByPasskey(browser, key)
  t.strictSame(await factorsOf(browser), ['passkey', 'password'])
})

t.test('a wrong credential is a 400', async (t) => {
  const app = await startApp(t)
  const { key: bobs } = await withPasskey(app, 'bob')
  const browser = await signedIn(app)
  const made = async (overrides, key = authenticator()) => key.create(await creationOptions(browser), overrides)
  const right = await made()
  const cases = {
    origin: await made({ origin: 'https://example.net' }),
    rpId: await made({ rpId: 'example.net' }),
    absent: await made({ isPresent: false }),
    framed: await made({ clientData: { crossOrigin: true } }),
    type: await made({ clientData: { type: 'webauthn.get' } }),
    taken: await made({}, authenticator({ id: bobs.id })),
    tooLong: await made({}, authenticator({ idBytes: 1023 })),
    renamed: { ...await made(), id: 'AAAA', rawId: 'AAAA' },
    otherSession: authenticator().create(await creationOptions(await signedIn(app))),
    number: { ...right, response: { ...right.response, attestationObject: 1 } },
    ...[null, 7, 'text', [], {}, { response: null }]
  }
  for (const [name, credential] of Object.entries(cases)) {
    t.strictSame(outcome(await postPasskey(browser, credential)), INVALID, name)
  }
  for (const label of ['', ' ', null, 7, ['a'], 'a\0b', '\ud800', 'x'.repeat(201)]) {
    t.strictSame(outcome(await postPasskey(browser, right, label)), [400, 'FST_SEC_INVALID_LABEL'])
  }
  t.strictSame(await listOf(browser), [])
  t.equal((await postPasskey(browser, right)).statusCode, 200)
  t.equal((await signInByPasskey(client(app), bobs)).statusCode, 200)
})

t.test('a statement of attestation is not looked at', async (t) => {
  const app = await startApp(t)
  const [browser, key] = [await signedIn(app), authenticator()]
  const statement = { fmt: 'android-key', attStmt: { alg: -7, sig: Buffer.of(1), x5c: [Buffer.of(2)] } }
  t.equal((await postPasskey(browser, key.create(await creationOptions(browser), statement))).statusCode, 200)
  t.equal((await signInByPasskey(client(app), key)).statusCode, 200)
})

t.test('a challenge makes one passkey, and parallel requests do not pass the limit', async (t) => {
  const app = await startApp(t)
  const { browser } = await withProof(app)
  const options = await creationOptions(browser)
  const twice = await Promise.all([1, 2, 3].map(() => postPasskey(browser, authenticator().create(options))))
  t.strictSame(twice.map(({ statusCode }) => statusCode).sort(), [200, 400, 400])

  for (let count = 2; count < 29; count++) await registerPasskey(browser)
  const last = await Promise.all([1, 2, 3].map(async () => authenticator().create(await creationOptions(browser))))
  await Promise.all(last.map((credential) => postPasskey(browser, credential)))
  const { length } = await listOf(browser)
  t.ok(length === 29 || length === 30)
  if (length === 29) await registerPasskey(browser)
  t.strictSame(outcome(await askForOptions(browser)), [409, 'FST_SEC_TOO_MANY_PASSKEYS'])
})

for (const caseSensitive of [true, false]) {
  t.test(`only its owner removes a passkey, by its exact id, with caseSensitive ${caseSensitive}`, async (t) => {
    const rules = (http) => alone(http).and().authorizeRequests().antMatchers('/csrf').permitAll()
      .antMatchers('/webauthn/**').denyAll().anyRequest().authenticated()
    const app = await startApp(t, rules, {}, { fastify: { routerOptions: { caseSensitive } } })
    const { browser, key } = await withProof(app, 'alice', authenticator({ idBytes: 700 }))
    const bob = await withProof(app, 'bob')
    t.strictSame(outcome(await remove(bob.browser, key.id)), UNKNOWN)
    t.strictSame(outcome(await postJson(bob.browser, '/webauthn/register/rename', { id: key.id, label: 'x' })), UNKNOWN)
    for (const id of [key.id.toLowerCase(), 'options', 'a/b', '%C3%A9']) {
      t.strictSame(outcome(await remove(browser, id)), UNKNOWN)
    }
    const withoutToken = await browser.send({ method: 'DELETE', url: `/webauthn/register/${key.id}` })
    t.equal(withoutToken.statusCode, 403)
    t.equal((await remove(browser, key.id)).statusCode, 204)
    t.strictSame(outcome(await signInByPasskey(client(app), key)), REFUSED)
  })
}

t.test('forms add, rename and remove, and a label stays text', async (t) => {
  const app = await startApp(t)
  const [browser, key] = [await signedIn(app), authenticator()]
  const follow = async (response) => (await browser.get(response.headers.location)).body
  const credential = JSON.stringify(key.create(await creationOptions(browser)))
  const added = await follow(await browser.post('/webauthn/register', { credential, label: '"><img src=x>' }))
  t.match(added, 'The passkey was added.')
  t.notMatch(added, '<img')
  const again = await browser.post('/webauthn/register/rename', { id: key.id, label: '' })
  t.match([again.statusCode, again.body], [400, /<h1>Passkeys.*needs a name/s])
  t.match(await follow(await browser.post('/webauthn/register/rename', { id: key.id, label: 'Laptop' })), '>Laptop<')

  t.equal((await browser.post('/webauthn/register/remove', { id: key.id })).headers.location, '/login/confirm')
  t.equal((await signInByPasskey(browser, key)).json().redirectUrl, '/webauthn/register')
  t.match(await follow(await browser.post('/webauthn/register/remove', { id: key.id })), /was removed.*none yet/s)
})

t.test('recovery codes stand in for a lost passkey, and go with the last one', async (t) => {
  const app = await startApp(t, withCodes, { secret: SECRET })
  const { browser, key } = await withProof(app)
  const { recoveryCodes } = (await postJson(browser, '/account/recovery-codes')).json()
  const other = await signedIn(app)
  await postJson(other, '/login/confirm', { code: recoveryCodes[0] })
  t.equal((await remove(other, key.id)).statusCode, 204)
  t.equal((await other.get('/account/totp', JSON_ONLY)).json().recoveryCodesLeft, 0)
  t.equal((await askForOptions(await signedIn(app))).statusCode, 200)
})
