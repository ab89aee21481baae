import { KeyObject } from 'node:crypto'
import { memoryStore } from 'fastify-security'
import { generateKeyPair, SignJWT } from 'jose'
import t from 'tap'
import { basic, clock, gate, SECRET, start, user } from '../helpers/app.js'
import { eventually } from '../helpers/programs.js'

async function setUp (t, { more, before = () => {}, ...rest } = {}) {
  const hashed = { count: 0 }
  const encoder = {
    encode: (raw) => `{noop}${raw}`,
    matches: async (raw, stored) => { hashed.count++; await before(); return stored === `{noop}${raw}` },
    needsUpgrade: () => false
  }
  const app = await start(t, {
    authentication: (auth) =>
      auth.inMemoryAuthentication().passwordEncoder(encoder).withUser(user('alice')).withUser(user('bob')),
    configure (http) {
      http.httpBasic()
      more?.(http)
    },
    ...rest
  }, { routes: (app) => app.get('/details', async (request) => request.authentication.details) })
  const ask = (headers = basic('alice'), options) => app.inject({ url: '/me', headers, ...options })
  /** The status, and whether a hash was computed for it. */
  async function cost (...given) {
    const earlier = hashed.count
    return [(await ask(...given)).statusCode, hashed.count > earlier]
  }
  return { app, ask, cost }
}

t.test('right credentials are hashed once in revalidateSeconds, and wrong ones every time', async (t) => {
  const pass = clock(t)
  const { app, cost } = await setUp(t)
  t.strictSame([await cost(), await cost()], [[200, true], [200, false]])
  t.equal(app.logs.filter(({ event }) => event === 'authenticationSuccess').length, 2)
  pass(61)
  t.strictSame(
    [await cost(), await cost(basic('bob', 'wrong')), await cost(basic('bob', 'wrong'))],
    [
      [200, true],
      [401, true],
      [401, true]
    ]
  )

  const never = await setUp(t, { more: (http) => http.sessionManagement().revalidateSeconds(0) })
  t.strictSame([await never.cost(), await never.cost()], [[200, true], [200, true]])
})

t.test('all of a header counts, whatever the length of those before it', async (t) => {
  const long = 'é'.repeat(200)
  const { app, cost } = await setUp(t)
  await app.security.users.createUser({ username: 'carol', password: long, authorities: ['ROLE_USER'] })
  await cost()
  t.strictSame(await cost(basic('carol', long)), [200, true])
  t.strictSame([await cost(), await cost(basic('carol', long))], [[200, false], [200, false]])
  t.strictSame(await cost(basic('carol', `${long.slice(1)}è`)), [401, true])
  t.strictSame(await cost(basic('alice', 'alice-passwor')), [401, true])
})

t.test('a change to a user, or a revocation, empties their entries at once', async (t) => {
  const { app, ask, cost } = await setUp(t)
  const spelt = basic('ALICE', 'alice-password')
  await Promise.all([ask(spelt), ask(basic('bob'))])
  await app.security.users.updateUser({ username: 'alice', roles: ['ADMIN'] })
  t.strictSame((await ask(spelt)).json().authorities, ['ROLE_ADMIN'])
  await app.security.sessions.revoke('alice')
  t.strictSame(await cost(spelt), [200, true])
  await app.security.users.changePassword('alice', 'alice-password', 'another one')
  t.strictSame([await cost(spelt), await cost(basic('bob'))], [[401, true], [200, false]])
})

t.test('a check that was under way during a change is not kept', async (t) => {
  const { open, reached, pass } = gate()
  const { app, ask } = await setUp(t, { before: pass })
  const early = ask()
  await reached
  await app.security.users.updateUser({ username: 'alice', roles: ['GUEST'] })
  open()
  await early
  t.strictSame((await ask()).json().authorities, ['ROLE_GUEST'])
})

t.test('a revocation in another process reaches the cache through a shared store', async (t) => {
  const shared = { store: { ...memoryStore(), isShared: true }, secret: SECRET }
  const [one, two] = [await setUp(t, shared), await setUp(t, shared)]
  t.strictSame([await one.cost(), await one.cost()], [[200, true], [200, false]])
  await two.app.security.sessions.revoke('alice')
  t.strictSame(await one.cost(), [200, true])
})

t.test('the cache is no way round the throttle, and no stranger elsewhere can empty it', async (t) => {
  const { ask, cost } = await setUp(t)
  const elsewhere = { remoteAddress: '192.0.2.1' }
  await ask()
  for (let count = 0; count < 10; count++) await ask(basic('alice', 'wrong'), elsewhere)
  t.strictSame([await cost(basic('alice'), elsewhere), await cost()], [[429, false], [200, false]])
  for (let count = 0; count < 10; count++) await ask(basic('Alice', 'wrong'))
  t.strictSame(await cost(), [429, false])
})

t.test('a burst of guesses is not tried against the cache', async (t) => {
  const { ask } = await setUp(t)
  await ask()
  const answers = await Promise.all([
    ...Array.from({ length: 50 }, (_, index) => ask(basic('alice', `guess-${index}`))),
    ask()
  ])
  t.equal(answers.at(-1).statusCode, 429)
})

t.test('no request can leave anything on a cached principal', async (t) => {
  const app = await start(
    t,
    {},
    {
      routes: (app) =>
        app.get('/mark', async ({ authentication }) => Reflect.set(authentication.principal, 'tenant', 'a'))
    }
  )
  for (let count = 0; count < 2; count++) {
    t.equal((await app.inject({ url: '/mark', headers: basic('alice') })).json(), false)
  }
})

t.test('an entry counts on its own chain alone, and details are each request\'s own', async (t) => {
  const staff = (auth) => auth.parentAuthenticationManager(null).inMemoryAuthentication().withUser(user('sam'))
  const { ask } = await setUp(t, {
    chains: [{ authentication: staff, configure: (http) => http.antMatcher('/staff/**').httpBasic() }],
    more: (http) => http.httpBasic().authenticationDetailsSource((request) => request.query)
  })
  const details = async (url) => (await ask(undefined, { url })).json()
  t.strictSame([await details('/details?n=1'), await details('/details?n=2')], [{ n: '1' }, { n: '2' }])
  t.equal((await ask(undefined, { url: '/staff/x' })).statusCode, 401)
})

t.test('a provider of the application\'s own is asked each time', async (t) => {
  const codes = new Set(['123456'])
  const provider = {
    supports: () => true,
    authenticate: ({ username, password }) => (codes.delete(password) ? { name: username } : null)
  }
  const { cost } = await setUp(t, { authentication: (auth) => auth.authenticationProvider(provider) })
  t.strictSame([(await cost(basic('alice', '123456')))[0], (await cost(basic('alice', '123456')))[0]], [200, 401])
})

t.test('a cached token is refused from the moment it expires', async (t) => {
  const { privateKey, publicKey } = await generateKeyPair('ES256')
  const exp = Math.floor(Date.now() / 1000) + 5
  const token = await new SignJWT({ iss: 'issuer', aud: 'api', sub: 'alice', exp })
    .setProtectedHeader({ alg: 'ES256' })
    .sign(privateKey)
  const { ask } = await setUp(t, {
    more: (http) =>
      http.oauth2ResourceServer().jwt({ issuer: 'issuer', audience: 'api', key: KeyObject.from(publicKey) })
  })
  const status = async () => (await ask({ authorization: `Bearer ${token}` })).statusCode
  t.strictSame([await status(), await status()], [200, 200])
  await eventually(() => Date.now() >= exp * 1000)
  t.equal(await status(), 401)
})
