import { LOGIN_PAGE, memoryAccountStore } from 'fastify-security'
import t from 'tap'
import { JSON_ONLY, SECRET, start, user } from '../helpers/app.js'
import {
  authenticator, ORIGIN, registerPasskey, requestOptions, signInByPasskey
} from '../helpers/authenticator.js'
import { client, signedIn } from '../helpers/client.js'
import { ENGINES } from '../helpers/databases.js'
import { postJson } from '../helpers/factors.js'
import { scriptedProvider } from '../helpers/scripted-provider.js'
import { alone, startApp, withPasskey } from './setup.js'

t.test('start-up stops where no browser would make a passkey, and names the remedy', async (t) => {
  const same = (passkeys) => passkeys
  const cases = [
    [/add baseUrl/, undefined, same],
    [/add baseUrl/, undefined, (passkeys) => passkeys.rpId('example.com')],
    [/add baseUrl/, undefined, (passkeys) => passkeys.allowedOrigins(ORIGIN)],
    [/IP address.*localhost/, 'http://127.0.0.1:3000', same],
    [/IP address.*localhost/, 'https://[::1]', same],
    ...['example.net', 'ample.com', 'com', 'a.app.example.com'].map((id) =>
      [/call rpId\(\) with "app.example.com"/, ORIGIN, (passkeys) => passkeys.rpId(id)]),
    ...[ORIGIN, 'example.com:443', '10.0.0.1', 'a b'].map((id) =>
      [/is no domain/, ORIGIN, (passkeys) => passkeys.rpId(id)]),
    [/browsers refuse at https:..example.net/, ORIGIN, (passkeys) => passkeys.allowedOrigins('https://example.net')],
    ...[`${ORIGIN}/path`, 'https://*.example.com', 'example.com'].map((origin) =>
      [/is no origin/, ORIGIN, (passkeys) => passkeys.allowedOrigins(origin)]),
    [/has no values/, ORIGIN, (passkeys) => passkeys.allowedOrigins()],
    [/has no session/, ORIGIN, (passkeys) => passkeys.and().sessionManagement().sessionCreationPolicy('stateless')]
  ]
  for (const [message, baseUrl, customize] of cases) {
    const configure = (http) => customize(http.webAuthn())
    await t.rejects(start(t, { configure, ...baseUrl && { baseUrl } }), { code: 'FST_SEC_INVALID_OPTION', message })
  }
})

t.test('start-up stops without users to load, and for a route in the way', async (t) => {
  const provider = { supports: () => true, authenticate: () => undefined }
  const authentication = (auth) => auth.authenticationProvider(provider)
  await t.rejects(startApp(t, alone, { authentication, accountStore: memoryAccountStore() }),
    { code: 'FST_SEC_USERS_MISSING' })
  for (const [method, url] of [['DELETE', '/webauthn/register/:id'], ['GET', '/webauthn/register']]) {
    const routes = (app) => app.route({ method, url, handler: async () => 'own' })
    await t.rejects(startApp(t, alone, {}, { routes }), { code: 'FST_SEC_ENDPOINT_TAKEN' })
  }
})

t.test('it opens no route of the application, and warns only of plain HTTP', async (t) => {
  const routes = (app) => app.delete('/webauthn/register/:id/notes', async () => 'own')
  const app = await startApp(t, alone, {}, { routes })
  t.equal((await postJson(client(app), '/webauthn/register/a/notes', {}, 'DELETE')).statusCode, 401)
  const warningsOf = ({ logs }) => logs.filter(({ level }) => level === 40).map(({ code }) => code)
  const usual = warningsOf(await startApp(t, (http) => http.formLogin()))
  const local = warningsOf(await startApp(t, alone, { baseUrl: 'http://localhost' }))
  t.strictSame(local.filter((code) => !usual.includes(code)), [])
  t.equal((await startApp(t, alone, { baseUrl: 'http://example.com' })).logged('FST_SEC_PASSKEYS_NEED_HTTPS').length, 1)
})

t.test('rpId and allowedOrigins share passkeys among subdomains, without baseUrl', async (t) => {
  const origins = [ORIGIN, 'https://Shop.example.com:443/', 'android:apk-key-hash:abc']
  const app = await start(t, (http) => alone(http).rpId('Example.com').allowedOrigins(origins))
  const { key } = await withPasskey(app)
  t.equal((await requestOptions(client(app))).rpId, 'example.com')
  const statusAt = async (origin) => (await signInByPasskey(client(app), key, { origin })).statusCode
  const tried = ['https://shop.example.com', origins[2], 'https://example.com']
  t.strictSame([await statusAt(tried[0]), await statusAt(tried[1]), await statusAt(tried[2])], [200, 200, 401])
})

t.test('endpoints move, and the page can be the application\'s', async (t) => {
  const configure = (http) => alone(http).disableDefaultRegistrationPage(true)
    .registrationUrl('/keys').authenticationOptionsUrl('/in/options').loginProcessingUrl('/in')
  const routes = (app) => app.get('/keys', async () => 'own page')
  const app = await startApp(t, configure, { baseUrl: `${ORIGIN}/shop` }, { routes })
  const [browser, key] = [await signedIn(app), authenticator()]
  t.equal((await browser.get('/keys')).body, 'own page')
  const credential = key.create((await postJson(browser, '/keys/options')).json())
  await postJson(browser, '/keys', { publicKey: { credential, label: 'Key' } })
  t.match((await browser.get('/keys/credentials')).json(), { passkeys: [{ id: key.id }] })

  const other = client(app)
  t.match((await other.get('/login')).body, 'action="/shop/in" data-passkey-options="/shop/in/options"')
  const response = await postJson(other, '/in', key.get((await postJson(other, '/in/options')).json()))
  t.strictSame(response.json(), { redirectUrl: '/shop/', authenticated: true })
  t.equal((await postJson(other, `/keys/${key.id}`, {}, 'DELETE')).statusCode, 204)
})

t.test('alone, or beside one provider, it has the login page shown', async (t) => {
  const { issuer } = await scriptedProvider(t)
  const withProvider = (http) =>
    http.openidLogin((login) => login.provider('idp', { issuer, clientId: 'app', clientSecret: 's' }))
  const setups = [
    (http) => http.webAuthn(),
    (http) => withProvider(http).webAuthn(),
    (http) => withProvider(http.webAuthn().and())
  ]
  for (const configure of setups) {
    const browser = client(await startApp(t, configure, { secret: SECRET }))
    t.equal((await browser.get('/orders')).headers.location, '/login')
    t.match((await browser.get('/login')).body, /name="_csrf".*Sign in with a passkey/s)
  }
})

t.test('the application\'s login page stays the chain\'s', async (t) => {
  const setups = [
    (http) => http.webAuthn().and().formLogin().loginPage('/in'),
    (http) => http.webAuthn().loginPage('/in')
  ]
  for (const configure of setups) {
    const browser = client(await startApp(t, configure))
    t.equal((await browser.get('/orders')).headers.location, '/in')
    t.equal((await browser.post('/login/webauthn')).headers.location, '/in?error')
  }
})

t.test('a renderer gets the URLs, and only pages with passkeys have their script and policy', async (t) => {
  const render = ({ passkeys }) => JSON.stringify(passkeys)
  const app = await startApp(t, (http) => alone(http).and().rememberMe().and().setSharedObject(LOGIN_PAGE, { render }))
  t.strictSame((await client(app).get('/login')).json(), {
    action: '/login/webauthn',
    optionsUrl: '/webauthn/authenticate/options',
    scriptUrl: '/login/webauthn/script.js',
    rememberMeParameter: 'remember-me'
  })

  const policy = (http) => http.headers((headers) => headers.contentSecurityPolicy("default-src 'none'"))
  const without = await client(await startApp(t, (http) => policy(http).formLogin())).get('/login')
  t.notMatch(without.body + without.headers['content-security-policy'], /passkey|webauthn|connect-src/i)
  const browser = await signedIn(await startApp(t, (http) => alone(policy(http))))
  t.match((await browser.get('/login')).headers['content-security-policy'], "connect-src 'self'")
  t.equal((await browser.get('/me')).headers['content-security-policy'], "default-src 'none'")
})

t.test('a login that the application\'s repository keeps can add a passkey, and sign in by it', async (t) => {
  let kept
  const repository = { load: () => kept && JSON.parse(kept), save (login) { kept = JSON.stringify(login) } }
  const app = await startApp(t, (http) => alone(http).securityContextRepository(repository))
  const { key } = await withPasskey(app)
  kept = undefined
  const browser = client(app)
  await signInByPasskey(browser, key)
  t.equal(await browser.whoami('/two'), 'alice')
  t.equal((await browser.get('/webauthn/register', JSON_ONLY)).json().passkeys?.length, 1)
})

t.test('passkeys are rows of Spring\'s tables, in both directions', ENGINES.SQLite.needs, async (t) => {
  const { source, query } = await (await ENGINES.SQLite.start(t))(t)
  const authentication = (auth) =>
    auth.sqlAuthentication().dataSource(source).withDefaultSchema().withUser(user('alice')).withUser(user('bob'))
  const app = await startApp(t, alone, { authentication, secret: SECRET })
  const key = await registerPasskey(await signedIn(app))
  await signInByPasskey(client(app), key)
  t.match(await query('select * from user_entities'), [{ id: key.userHandle, name: 'alice' }])
  const [row] = await query('select * from user_credentials')
  t.match(row, {
    credential_id: key.id,
    user_entity_user_id: key.userHandle,
    label: 'My key',
    signature_count: 2,
    authenticator_transports: 'internal,hybrid'
  })
  t.strictSame(Buffer.from(row.public_key), key.publicKey)
  t.ok(Buffer.from(row.attestation_object).includes(key.publicKey))

  const springs = Object.assign(authenticator({ algorithm: 'RS256' }), { userHandle: 'Ym9i' })
  await query("insert into user_entities (id, name) values ('Ym9i', 'bob')")
  await query(`insert into user_credentials (credential_id, user_entity_user_id, public_key, backup_eligible,
    backup_state, label) values ('${springs.id}', 'Ym9i', x'${springs.publicKey.toString('hex')}', 0, 0, 'Old')`)
  const browser = client(app)
  await signInByPasskey(browser, springs)
  t.equal(await browser.whoami(), 'bob')
  t.match((await browser.get('/webauthn/register')).body, '>Old<')

  await app.security.users.deleteUser('bob')
  t.strictSame((await query('select label from user_credentials')).map(({ label }) => label), ['My key'])
})
