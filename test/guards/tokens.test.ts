import { generateKeyPairSync } from 'node:crypto'
import Fastify from 'fastify'
import { SignJWT } from 'jose'
import t from 'tap'
import { listen, SECRET, start } from '../helpers/app.js'

const issuer = 'https://id.test'
const audience = 'https://api.test'
const { publicKey: key, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })

const claims = (more) => ({ iss: issuer, aud: audience, sub: 'una', exp: Math.floor(Date.now() / 1000) + 600, ...more })
const sign = (typ, more) => new SignJWT(claims(more)).setProtectedHeader({ alg: 'ES256', typ }).sign(privateKey)
const call = async (app, token) => await app.inject({ url: '/me', headers: { authorization: `Bearer ${await token}` } })
const status = async (app, token) => (await call(app, token)).statusCode
const withJwt = (t, options) =>
  start(t, (http) => http.oauth2ResourceServer((server) => server.jwt({ issuer, audience, key, ...options })))

const OTHER_KINDS = [
  { token_use: 'refresh_token', token_type: 'Bearer' }, { token_use: 'authorize_code' }, { token_use: 'id' },
  { token_type: 'refresh_token' }, { token_type: 'Refresh' }, { token_type: 'DPoP' }, { token_type: 'N_A' },
  { token_type: 'urn:ietf:params:oauth:token-type:id_token' }, { token_usage: 'refresh_token' },
  { typ: 'ID' }, { typ: 'Refresh' }, { typ: 'Offline' }, { typ: 'Logout' }, { typ: 'Serialized-ID' }, { typ: ['ID'] },
  { tokenType: 'refresh-token' }, { tokenName: 'id_token' }, { type: 'refresh' },
  { events: { 'http://schemas.openid.net/event/backchannel-logout': {} } }
]

const ACCESS_TOKENS = [
  {}, { token_use: 'access_token', token_type: 'Bearer' }, { token_use: 'access' }, { token_type: 'bearer' },
  { token_type: 'access_token' }, { token_type: 'urn:ietf:params:oauth:token-type:access_token' }, { token_type: null },
  { typ: 'Bearer', nonce: 'n' }, { idtyp: 'app' }, { at_hash: 'h' }, { type: 'offline' }, { events: { concert: 1 } },
  { tokenName: 'access_token', tokenType: 'JWTToken' }
]

async function judges (t, statusOf) {
  for (const more of OTHER_KINDS) t.equal(await statusOf(more), 401, JSON.stringify(more))
  for (const more of ACCESS_TOKENS) t.equal(await statusOf(more), 200, JSON.stringify(more))
}

t.test('introspection that names another kind of token is a refusal', async (t) => {
  let answer
  const provider = Fastify({ forceCloseConnections: true })
  provider.addContentTypeParser('*', (_request, _body, done) => done(null)).post('/', async () => answer)
  const options = { audience, introspectionUri: await listen(provider), clientId: 'api', clientSecret: SECRET }
  t.teardown(() => provider.close())
  const app = await start(t, (http) => http.oauth2ResourceServer((server) => server.opaqueToken(options)))
  await judges(t, (more) => {
    answer = claims({ active: true, ...more })
    return status(app, 'opaque')
  })
})

t.test('a JWT whose claims name another kind is refused', async (t) => {
  const app = await withJwt(t)
  await judges(t, (more) => status(app, sign('JWT', more)))
  t.equal(await status(app, sign(undefined, { token_use: 'id', 'cognito:username': 'una' })), 200, 'but for Cognito')
})

t.test('a JWT whose header names another kind is refused', async (t) => {
  const app = await withJwt(t)
  for (const typ of [
    'logout+jwt', 'application/Logout+JWT', 'secevent+jwt', 'dpop+jwt', 'id_token+jwt', 'rt+jwt', 'dc+sd-jwt',
    'token-introspection+jwt', 'oauth-authz-req+jwt', 'oauth-id-jag+jwt', 'logout+jwt; charset=utf-8', 'ID', 'refresh'
  ]) t.match(await call(app, sign(typ)), { statusCode: 401, headers: { 'www-authenticate': /invalid_token/ } }, typ)
  for (const typ of [
    undefined, 'JWT', 'jwt', 'application/jwt', 'JOSE', 'JWS', 'Bearer', 'at+jwt', 'at+JWT', 'application/at+jwt',
    'application/okta-internal-at+jwt', 'access_token+jwt'
  ]) t.equal(await status(app, sign(typ)), 200, String(typ))
})

t.test('tokenType demands one type', async (t) => {
  const app = await withJwt(t, { tokenType: 'at+jwt' })
  for (const typ of ['at+jwt', 'application/AT+JWT']) t.equal(await status(app, sign(typ)), 200, typ)
  for (const typ of [undefined, 'JWT', 'okta-internal-at+jwt']) t.equal(await status(app, sign(typ)), 401, String(typ))
  t.equal(await status(app, sign('at+jwt', { typ: 'Refresh' })), 401)
  t.equal(await status(await withJwt(t, { tokenType: 'vnd.shop+jwt' }), sign('vnd.shop+jwt')), 200)
  for (const tokenType of [undefined, '', true]) {
    await t.rejects(withJwt(t, { tokenType }), { code: 'FST_SEC_INVALID_OPTION', message: /tokenType/ })
  }
})
