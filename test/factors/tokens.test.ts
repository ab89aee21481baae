import Fastify from 'fastify'
import { memoryAccountStore } from 'fastify-security'
import { SignJWT } from 'jose'
import * as oauth from 'openid-client'
import t from 'tap'
import { clock, listen, SECRET, start } from '../helpers/app.js'
import { enrolled } from '../helpers/factors.js'

const issuer = 'https://id.test'
const audience = 'api'
const RULES = {
  '/two': { multiFactor: true },
  '/fresh': { maxAgeSeconds: 300.5 },
  '/both': { multiFactor: true, maxAgeSeconds: 60 },
  '/passkey': { hasFactor: 'passkey' },
  '/admin': { hasRole: 'ADMIN', multiFactor: true }
}
const ago = (seconds) => Math.floor(Date.now() / 1000) - seconds
const claimsWith = (more) => ({ iss: issuer, aud: audience, sub: 'alice', iat: ago(0), exp: ago(-3600), ...more })

const FORMATS = {
  jwt: async () => ({
    accept: (server, options) => server.jwt({ issuer, audience, key: SECRET, algorithms: ['HS256'], ...options }),
    issue: (claims) => new SignJWT(claimsWith(claims)).setProtectedHeader({ alg: 'HS256' }).sign(Buffer.from(SECRET))
  }),

  async opaque (t) {
    const answers = []
    const server = Fastify({ forceCloseConnections: true })
    server.addContentTypeParser('*', { parseAs: 'string' }, async (_request, body) => new URLSearchParams(body))
    server.post('/', async ({ body }) => answers[Number(body.get('token').slice('token'.length))])
    t.teardown(() => server.close())
    const introspectionUri = await listen(server)
    return {
      accept: (resource, options) =>
        resource.opaqueToken({ introspectionUri, audience, clientId: 'api', clientSecret: SECRET, ...options }),
      issue: async (claims) => `token${answers.push({ active: true, ...claimsWith(claims) }) - 1}`
    }
  }
}

function routes (app) {
  for (const [url, authorize] of Object.entries(RULES)) app.get(url, { authorize }, async () => '')
}

async function setUp (t, format, { options, more, ...rest } = {}) {
  const { accept, issue } = await FORMATS[format](t)
  const app = await start(t, {
    configure (http) {
      accept(http.oauth2ResourceServer(), options)
      more?.(http)
    },
    ...rest
  }, { routes })
  const call = async (url, token) => await app.inject({ url, headers: { authorization: `Bearer ${await token}` } })
  return { app, issue, call, status: async (url, claims) => (await call(url, issue(claims))).statusCode }
}

const TWO = [
  { amr: ['mfa'] },
  { amr: 'mfa' },
  { amr: ['rsa', 'ngcmfa'] },
  { amr: ['pwd', 'otp'] },
  { amr: ['sms', 'pwd'] },
  { amr: ['hwk', 'pin'] },
  { amr: ['swk', 'face'] },
  { acr: 'https://refeds.org/profile/mfa' },
  { acr: 'http://schemas.openid.net/pape/policies/2007/06/multi-factor' },
  { acr: 'urn:okta:loa:2fa:any' },
  { acr: 'gold', amr: ['pwd'] }
]
const ONE = [
  {},
  ...[
    [], ['pwd'], ['otp'], ['pwd', 'pwd'], ['pwd', 'kba'], ['otp', 'sms'], ['hwk', 'user'], ['pwd', 'rsa'], ['wiaormfa'],
    ['pwd', 'geo', 'rba'], ['MFA'], 'no-mfa', 'pwd otp', [['mfa']], { mfa: true }, null, 2
  ].map((amr) => ({ amr })),
  ...['0', '1', '2', 'phr', 'urn:okta:loa:2fa:any:ifpossible', 'golden', ['gold'], null].map((acr) => ({ acr }))
]

for (const format of Object.keys(FORMATS)) {
  t.test(`${format}: which amr and acr mean two factors`, async (t) => {
    const { status } = await setUp(t, format, { options: { multiFactorAcr: 'gold' } })
    for (const claims of TWO) t.equal(await status('/two', claims), 200, JSON.stringify(claims))
    for (const claims of ONE) t.equal(await status('/two', claims), 401, JSON.stringify(claims))
  })

  t.test(`${format}: only auth_time makes a token recent, and a token that was accepted ages`, async (t) => {
    const pass = clock(t)
    const { issue, call, status } = await setUp(t, format)
    for (const time of [undefined, null, 0, -1, String(ago(0)), [ago(0)], ago(400), ago(-3000), Date.now()]) {
      const claims = { auth_time: time, amr: ['mfa'] }
      const statuses = await Promise.all(['/fresh', '/both', '/two'].map((url) => status(url, claims)))
      t.strictSame(statuses, [401, 401, 200], JSON.stringify(time))
    }
    const token = await issue({ auth_time: ago(50), amr: ['mfa'] })
    t.equal((await call('/both', token)).statusCode, 200)
    pass(11)
    t.strictSame([(await call('/both', token)).statusCode, (await call('/fresh', token)).statusCode], [401, 200])
  })

  t.test(`${format}: the challenge is that of RFC 9470`, async (t) => {
    const { app, issue, call } = await setUp(t, format, { options: { multiFactorAcr: ['gold', 'urn:x:2'] } })
    const [origin, token] = [await listen(app), await issue()]
    const configuration = new oauth.Configuration({ issuer }, 'client')
    oauth.allowInsecureRequests(configuration)
    for (const [url, expected] of Object.entries({
      '/two': { acr_values: 'gold urn:x:2' },
      '/fresh': { max_age: '300' },
      '/both': { acr_values: 'gold urn:x:2', max_age: '60' }
    })) {
      const { status, cause: [{ scheme, parameters: { realm, error_description: text, ...parameters } }] } =
        await oauth.fetchProtectedResource(configuration, token, new URL(url, origin), 'GET').catch((error) => error)
      t.strictSame([status, scheme], [401, 'bearer'])
      t.strictSame(parameters, { error: 'insufficient_user_authentication', ...expected })
    }
    t.has((await call('/two', token)).json(), { code: 'FST_SEC_STEP_UP_REQUIRED', methods: ['provider'] })
    t.strictSame((await call('/passkey', token)).json().methods, [], 'no token would do')
    t.match(await call('/admin', token), { statusCode: 403, headers: { 'www-authenticate': /insufficient_scope/ } })
  })

  t.test(`${format}: a subject is no local user, and costs the account store nothing`, async (t) => {
    const accountStore = memoryAccountStore()
    const more = (http) => http.formLogin().and().multiFactor()
    const { app, issue, call } = await setUp(t, format, { accountStore, secret: SECRET, more })
    const reads = t.capture(accountStore, 'readFacts', accountStore.readFacts.bind(accountStore))
    await enrolled(app)
    t.ok(reads().length > 0)
    const token = await issue()
    for (const url of ['/me', '/me']) t.equal((await call(url, token)).json().name, 'alice')
    t.has((await call('/two', token)).json(), { statusCode: 401, methods: ['provider'] })
    t.strictSame(reads(), [])
  })

  t.test(`${format}: a multiFactorAcr that no header could hold stops start-up`, async (t) => {
    for (const multiFactorAcr of [undefined, 'a"b', 'a\r\nb', 'a b']) {
      await t.rejects(setUp(t, format, { options: { multiFactorAcr } }), { code: 'FST_SEC_INVALID_OPTION' })
    }
  })
}
