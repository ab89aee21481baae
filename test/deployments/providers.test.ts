// The recipes of docs/providers.md: login, refresh, logout and access tokens at each provider.
import { randomUUID } from 'node:crypto'
import t from 'tap'
import { expectedIssuer, issuerOf } from '../../dist/modules/lib/oauth/issuer.js'
import { clock } from '../helpers/app.js'
import { client } from '../helpers/client.js'
import {
  api, auth0, cognito, CONSUMERS, entra, google, keycloak, KEYS, okta, OTHER_TENANT, TENANT, webApp
} from '../helpers/provider-mocks.js'

const withLogout = (openid) => openid.baseUrl('https://app.test').providerLogout('/bye')

/** Two in a row, since the second needs the refresh token that the first kept or was given. */
async function refreshes (t, browser) {
  const pass = clock(t)
  const tokens = []
  for (const seconds of [0, 301, 301]) {
    pass(seconds)
    tokens.push(await browser.whoami('/token'))
  }
  t.strictSame([new Set(tokens).size, tokens.map((token) => typeof token)], [3, ['string', 'string', 'string']])
  return pass
}

async function logOut (browser) {
  const url = new URL((await browser.logout()).headers.location, 'https://app.test')
  return { at: url.origin + url.pathname, ...Object.fromEntries(url.searchParams), afterwards: await browser.whoami() }
}

const standardLogout = ({ issuer, clientId }, idToken) => ({
  at: `${issuer.replace(/\/$/, '')}/logout`,
  post_logout_redirect_uri: 'https://app.test/bye',
  id_token_hint: idToken,
  client_id: clientId,
  afterwards: 401
})

async function logOutByBackChannel (app, provider, claims) {
  const events = { 'http://schemas.openid.net/event/backchannel-logout': {} }
  const token = await provider.sign({ aud: 'app', jti: randomUUID(), events, ...claims }, { typ: 'logout+jwt' })
  const request = { method: 'POST', url: '/logout/connect/back-channel/idp', form: { logout_token: token } }
  return (await client(app).send(request)).statusCode
}

t.test('Google', async (t) => {
  const provider = await google(t)
  const plain = await (await webApp(t, provider)).login()
  t.equal(await plain.whoami(), '1076915', 'signs in with no option set')

  const app = await webApp(t, provider, {
    scope: 'openid email profile',
    parameters: { access_type: 'offline', prompt: 'consent' },
    validate: (claims) => claims.hd === 'example.com'
  }, withLogout)
  for (const hd of ['other.example', undefined]) t.equal(await (await app.login({ hd })).whoami(), 401)
  const browser = await app.login()
  t.match((await browser.get('/principal')).json(), { subject: '1076915', email: 'una@example.com' })
  await refreshes(t, browser)
  t.equal(await plain.whoami('/token'), 401, 'no refresh token without access_type')
  t.strictSame(await logOut(browser), { at: 'https://app.test/login', logout: '', afterwards: 401 })
})

t.test('issuers that are known by their host', async (t) => {
  const named = 'https://accounts.google.com'
  t.equal(issuerOf(named, { iss: 'accounts.google.com' }), named)
  t.equal(issuerOf(named, { iss: 'http://accounts.google.com' }), undefined)
  t.equal(issuerOf('https://id.example.com', { iss: 'id.example.com' }), undefined)
  t.equal(expectedIssuer('https://login.microsoftonline.com/common'), 'https://sts.windows.net/{tenantid}/')
  for (const issuer of ['https://id.example.com/common', 'https://id.example.com/realms/common/v2.0']) {
    t.equal(expectedIssuer(issuer), issuer)
  }
})

t.test('Entra ID, one tenant', async (t) => {
  const provider = await entra(t)
  const options = { scope: 'openid profile offline_access', authoritiesClaim: 'roles' }
  const app = await webApp(t, provider, options, withLogout)
  t.equal(await (await app.login({ tid: OTHER_TENANT })).whoami(), 401)
  const browser = await app.login()
  const { id_token: idToken, access_token: graphToken } = provider.issued
  t.strictSame(await browser.roles(), ['ROLE_ADMIN'])
  t.equal((await browser.get('/principal')).json().email, undefined, 'its addresses are not verified')

  const shop = await api(t, (server) => server.jwt({ issuer: provider.issuer, audience: 'shop-api' }))
  const caller = await (await webApp(t, provider, { scope: 'openid api://shop/read' })).login()
  t.strictSame(await shop.ask(caller.whoami('/token')), { name: 'api-una', authorities: ['SCOPE_read'] })
  t.strictSame([await shop.ask(idToken), await shop.ask(graphToken)], [401, 401])

  const pass = await refreshes(t, browser)
  pass(301)
  provider.refusal = [400, 'interaction_required']
  t.equal(await browser.whoami('/token'), 401)
  t.strictSame(await logOut(browser), standardLogout(provider, idToken), 'the hint outlives the refusal')
})

t.test('Entra ID, many tenants', async (t) => {
  for (const shared of ['common', 'organizations']) {
    await t.test(shared, async (t) => {
      const provider = await entra(t, shared)
      const tenants = [TENANT, OTHER_TENANT.toUpperCase()]
      const app = await webApp(t, provider, { tenants, scope: 'openid offline_access' }, (openid, http) => {
        withLogout(openid)
        http.sessionManagement().maximumSessions(1)
      })
      const first = await app.login()
      const { id_token: idToken } = provider.issued
      const namesake = await app.login({ tid: OTHER_TENANT })
      t.equal(provider.count('authorization_code'), 2, 'each code is sent once')
      for (const [browser, tid] of [[first, TENANT], [namesake, OTHER_TENANT]]) {
        t.match((await browser.get('/principal')).json(), { issuer: provider.issuerOf({ tid }), subject: 'una' })
        t.equal((await browser.get('/devices')).json().length, 1)
      }
      await refreshes(t, first)
      t.equal(await app.security.sessions.revoke('una', { issuer: provider.issuerOf({ tid: OTHER_TENANT }) }), 1)
      t.strictSame([await first.whoami(), await namesake.whoami()], ['una', 401])
      t.strictSame(await logOut(first), standardLogout(provider, idToken))
    })
  }
})

t.test('of many tenants, only the chosen ones count, each under its own issuer and keys', async (t) => {
  const provider = await entra(t, 'common')
  const { issuer, origin } = provider
  const faults = {
    'another tenant': { tid: OTHER_TENANT },
    'the issuer of another': { iss: provider.issuerOf({ tid: OTHER_TENANT }) },
    'no tenant': { tid: undefined, iss: provider.issuerOf({ tid: TENANT }) },
    'a list': { tid: [TENANT] },
    'the template': { iss: `${origin}/{tenantid}/v2.0` },
    'the shared address': { iss: issuer },
    'another host': { iss: `https://other.test/${TENANT}/v2.0` }
  }
  const choices = [{ tenants: [TENANT, CONSUMERS] }, { validate: async ({ tid }) => [TENANT, CONSUMERS].includes(tid) }]
  for (const choice of choices) {
    const app = await webApp(t, provider, choice)
    const shop = await api(t, (server) => server.jwt({ issuer, audience: 'shop-api', ...choice }))
    async function outcomes (claims, key) {
      provider.idKey = key
      const user = await shop.ask(provider.sign({ sub: 'una', aud: 'shop-api', tid: TENANT, ...claims }, { key }))
      return [await (await app.login(claims)).whoami(), user.name ?? user]
    }
    t.strictSame(await outcomes({}), ['una', 'una'])
    for (const [fault, claims] of Object.entries(faults)) t.strictSame(await outcomes(claims), [401, 401], fault)
    t.strictSame(await outcomes({}, KEYS.forged), [401, 401])
    t.strictSame(await outcomes({}, KEYS.second), [401, 401], 'a key that is one tenant\'s signs for no other')
    t.strictSame(await outcomes({ tid: CONSUMERS }, KEYS.second), ['una', 'una'])
  }
})

t.test('a shared issuer does not start without tenants or a check', async (t) => {
  const provider = await entra(t, 'common')
  const both = (options) => [
    () => webApp(t, provider, options),
    () => api(t, (server) => server.jwt({ issuer: provider.issuer, audience: 'shop-api', ...options }))
  ]
  for (const path of ['common/v2.0', 'common/v2.0/', 'Organizations/v2.0', '{tenantid}/v2.0']) {
    for (const starting of both({ issuer: `${provider.origin}/${path}` })) {
      await t.rejects(starting, { code: 'FST_SEC_INVALID_OPTION', message: /shared by all tenants.*validate/s }, path)
    }
  }
  for (const tenants of [undefined, [], [''], TENANT, ['*'], ['common'], ['shop.example.com']]) {
    for (const starting of both({ tenants })) await t.rejects(starting, { message: /tenants/ })
  }
  for (const starting of both({ validate: undefined })) await t.rejects(starting, { message: /validate/ })

  const app = await webApp(t, provider, {}, (openid) => openid.validate(({ tid }) => tid === TENANT))
  t.equal(await (await app.login()).whoami(), 'una')
  const single = Object.assign(await entra(t), { metadata: provider.metadata })
  const { response } = await (await webApp(t, single)).login()
  t.equal(response.statusCode, 503, 'metadata cannot make one tenant\'s issuer a shared one')
})

t.test('a tenant\'s logout token or refresh does not reach another\'s namesake', async (t) => {
  const provider = await entra(t, 'common')
  const options = { tenants: [TENANT, OTHER_TENANT], scope: 'openid offline_access' }
  const app = await webApp(t, provider, options, (openid) => openid.mapUser(() => 'alice'))
  const [first, namesake] = [await app.login(), await app.login({ tid: OTHER_TENANT })]
  t.equal(await logOutByBackChannel(app, provider, { sub: 'una', iss: provider.issuerOf({ tid: OTHER_TENANT }) }), 200)
  t.strictSame([await first.whoami(), await namesake.whoami()], ['alice', 401])

  provider.idToken = () => provider.sign({ aud: 'app', sub: 'una', tid: OTHER_TENANT })
  clock(t)(301)
  t.equal(await first.whoami('/token'), 401)
})

t.test('Keycloak', async (t) => {
  const provider = await keycloak(t)
  const authoritiesClaim = 'realm_access.roles'
  const app = await webApp(t, provider, { scope: 'openid profile', authoritiesClaim }, withLogout)
  const other = await app.login({ sid: 'session-2' })
  const browser = await app.login()
  const { id_token: idToken, access_token: accessToken } = provider.issued
  t.strictSame([await browser.roles(), app.logged('FST_SEC_CLAIM_MISSING')], [['ROLE_ADMIN'], []])
  const ofClient = await webApp(t, provider, { authoritiesClaim: ['resource_access', 'shop.web', 'roles'] })
  t.strictSame(await (await ofClient.login()).roles(), ['ROLE_EDITOR'])

  const shop = await api(t, (server) =>
    server.jwt({ issuer: provider.issuer, audience: ['shop-api', 'app'], authoritiesClaim }))
  t.strictSame(await shop.ask(accessToken), {
    name: 'una',
    authorities: ['SCOPE_openid', 'SCOPE_profile', 'ROLE_ADMIN']
  })
  t.equal(await shop.ask(idToken), 401)

  t.equal(await logOutByBackChannel(app, provider, { sub: 'una', sid: 'session-2', typ: 'Logout' }), 200)
  t.strictSame([await other.whoami(), await browser.whoami()], [401, 'una'])
  await refreshes(t, browser)
  t.strictSame(await logOut(browser), standardLogout(provider, idToken))
})

t.test('Auth0', async (t) => {
  const provider = await auth0(t)
  const audience = 'https://api.example.com'
  const app = await webApp(t, provider, {
    scope: 'openid profile email offline_access',
    parameters: { audience },
    authoritiesClaim: 'https://app.example.com/roles'
  }, withLogout)
  const browser = await app.login()
  const { id_token: idToken, access_token: accessToken } = provider.issued
  t.strictSame([await browser.whoami(), await browser.roles()], ['auth0|1', ['ROLE_ADMIN']])

  const shop = await api(t, (server) =>
    server.jwt({ issuer: provider.issuer, audience }).authoritiesClaim('permissions', ''))
  t.equal((await shop.ask(accessToken)).authorities.at(-1), 'read:orders')
  const plain = await (await webApp(t, provider, { issuer: provider.origin })).login()
  t.equal(await plain.whoami(), 'auth0|1', 'a login needs no slash after the issuer')
  t.strictSame([await shop.ask(idToken), await shop.ask(plain.whoami('/token'))], [401, 401])
  const misconfigured = await webApp(t, provider, { clientSecret: 'wrong' })
  t.equal((await misconfigured.login()).response.statusCode, 503, 'its access_denied for a wrong secret is no refusal')

  const pass = await refreshes(t, browser)
  pass(301)
  provider.refusal = provider.badGrant
  t.equal(await browser.whoami('/token'), 401)
  t.strictSame(await logOut(browser), standardLogout(provider, idToken))
})

t.test('Okta', async (t) => {
  const provider = await okta(t)
  const scope = 'openid profile email groups offline_access'
  const app = await webApp(t, provider, { scope, authoritiesClaim: 'groups' }, withLogout)
  const browser = await app.login()
  const { id_token: idToken, access_token: accessToken } = provider.issued
  t.strictSame([await browser.whoami(), await browser.roles()], ['00u1', ['ROLE_ADMIN']])

  const shop = await api(t, (server) => server.jwt({ issuer: provider.issuer, audience: 'api://default' }))
  t.strictSame(await shop.ask(accessToken), {
    name: 'una@example.com',
    authorities: scope.split(' ').map((name) => `SCOPE_${name}`)
  })
  t.equal(await shop.ask(idToken), 401)

  provider.accessClaims = { groups: ['CLERK'] }
  const ownScope = await webApp(t, provider, { scope: 'openid orders', authoritiesClaim: 'groups' })
  t.strictSame(await (await ownScope.login()).roles(), ['ROLE_CLERK'], 'a claim of the access token, without UserInfo')

  await refreshes(t, browser)
  t.strictSame(await logOut(browser), standardLogout(provider, idToken))
})

t.test('Cognito', async (t) => {
  const provider = await cognito(t)
  const { issuer } = provider
  const authoritiesClaim = 'cognito:groups'
  const app = await webApp(t, provider, { scope: 'openid email', authoritiesClaim }, (openid) =>
    withLogout(openid).nameClaim('email'))
  for (const verified of [false, 'false', 'TRUE', 'yes', 1, undefined]) {
    t.equal(await (await app.login({ email_verified: verified })).whoami(), 401)
  }
  t.equal(await (await app.login({ email_verified: 'true' })).whoami(), 'una@example.com')
  const browser = await app.login()
  const { id_token: idToken, access_token: accessToken } = provider.issued
  t.strictSame([await browser.whoami(), await browser.roles()], ['una@example.com', ['ROLE_ADMIN']])

  const options = { issuer, audience: 'app', authoritiesClaim }
  for (const customize of [
    (server) => server.jwt({ ...options, audienceClaim: 'client_id' }),
    (server) => server.jwt(options).audienceClaim('client_id'),
    (server) => server.audienceClaim('client_id').jwt(options)
  ]) {
    const shop = await api(t, customize)
    t.strictSame(await shop.ask(accessToken), {
      name: 'una',
      authorities: ['SCOPE_openid', 'SCOPE_email', 'ROLE_ADMIN']
    })
    t.equal(await shop.ask(idToken), 401)
    t.equal(await shop.ask(provider.idToken({ user: { sub: 'una', client_id: 'app' } })), 401)
    t.equal(await shop.ask(provider.sign({ sub: 'una', aud: 'app', client_id: 'other', token_use: 'access' })), 401)
  }
  const byAud = await api(t, (server) => server.jwt(options))
  t.strictSame([await byAud.ask(accessToken), (await byAud.ask(idToken)).name], [401, 'una'])

  await refreshes(t, browser)
  t.strictSame(await logOut(browser), {
    at: `${issuer}/logout`,
    logout_uri: 'https://app.test/bye',
    client_id: 'app',
    afterwards: 401
  })
})
