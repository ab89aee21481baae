// Every way of signing in must meet the same guards, account status, second factor, gates and hooks.
import { AuthenticationError, loginConfigurer, memoryAccountStore } from 'fastify-security'
import { browser } from 'fastify-security/testing'
import { SignJWT } from 'jose'
import t from 'tap'
import { basic, echo, JSON_ONLY, listen, SECRET, start, user, userService } from '../helpers/app.js'
import { ORIGIN, registerPasskey, signInByPasskey } from '../helpers/authenticator.js'
import { authority } from '../helpers/certificates.js'
import { client, signedIn } from '../helpers/client.js'
import { codeOf, enrolled, giveCode, held, postJson } from '../helpers/factors.js'
import { needs } from '../helpers/programs.js'
import { scriptedProvider } from '../helpers/scripted-provider.js'
import { rawRequest } from '../helpers/socket.js'

const nameIn = ({ status, statusCode = status, body }) => statusCode === 200 ? JSON.parse(body).name : undefined
const askWith = async (app, headers) => nameIn(await app.inject({ url: '/me', headers: { ...JSON_ONLY, ...headers } }))

/** Signs a new browser in, and asks who it is with its session alone. */
const bySession = (signIn) => async (app, visitor = client(app)) => {
  await signIn(visitor)
  return nameIn(await visitor.get('/me', JSON_ONLY))
}

/**
 * Each gives how to configure it, and an attempt that resolves to the name that is signed in afterwards.
 * `whenEnrolled` is what becomes of a user with an authenticator app, where their login is not held.
 */
const MECHANISMS = {
  formLogin: async () => ({ configure: (http) => http.formLogin(), attempt: bySession((visitor) => visitor.login()) }),

  requestApi: async () => ({
    configure: () => {},
    attempt: bySession((visitor) => visitor.post('/by-hand'))
  }),

  own: async () => ({
    configure: (http) => http.apply(loginConfigurer({
      name: 'own', matcher: '/own', credentials: () => ({ kind: 'own' }), verify: () => 'alice'
    })),
    attempt: bySession((visitor) => visitor.post('/own'))
  }),

  securityContext: async () => ({
    isLocal: false,
    whenEnrolled: 'refused',
    configure: (http) => http.securityContext().requireExplicitSave(false),
    attempt: bySession((visitor) => visitor.get('/implicit'))
  }),

  httpBasic: async () => ({
    whenEnrolled: 'refused',
    configure: (http) => http.httpBasic(),
    attempt: (app) => askWith(app, basic('alice'))
  }),

  async bearerToken () {
    const claims = { iss: 'https://id.test', aud: 'api', sub: 'alice' }
    const token = await new SignJWT(claims)
      .setProtectedHeader({ alg: 'HS256' })
      .setExpirationTime('1h')
      .sign(Buffer.from(SECRET))
    return {
      isLocal: false,
      whenEnrolled: 'another user',
      configure: (http) =>
        http.oauth2ResourceServer().jwt({ issuer: claims.iss, audience: 'api', key: SECRET, algorithms: ['HS256'] }),
      attempt: (app) => askWith(app, { authorization: `Bearer ${token}` })
    }
  },

  async rememberMe () {
    let cookie
    return {
      whenEnrolled: 'refused',
      configure: (http) => http.formLogin().and().rememberMe().alwaysRemember(),
      async prepare (app) {
        const visitor = client(app)
        await visitor.login()
        cookie = `remember-me=${visitor.cookies['remember-me']}`
      },
      attempt: (app) => askWith(app, { cookie })
    }
  },

  async openidLogin (t) {
    const provider = await scriptedProvider(t)
    return {
      configure: (http) =>
        http
          .openidLogin()
          .provider('idp', { issuer: provider.issuer, clientId: 'app' })
          .mapUser(() => 'alice'),
      attempt: bySession(async (visitor) => {
        await visitor.get(provider.authorize((await visitor.get('/oauth2/authorization/idp')).headers.location))
      })
    }
  },

  async webAuthn () {
    let key
    return {
      options: { baseUrl: ORIGIN, accountStore: memoryAccountStore() },
      configure: (http) => http.formLogin().and().webAuthn(),
      async prepare (app) { key = await registerPasskey(await signedIn(app)) },
      // One that verifies its user is two factors by itself.
      attempt: bySession((visitor) => signInByPasskey(visitor, key, { verifies: false }))
    }
  },

  preAuthenticated: async () => ({
    whenEnrolled: 'refused',
    configure: (http) => http.preAuthenticated().trustedProxies('127.0.0.1'),
    attempt: (app) => askWith(app, { 'x-forwarded-user': 'alice' })
  }),

  async x509 (t) {
    const { ca, issue } = authority(t)
    const alice = issue('/CN=alice')
    let origin
    return {
      fastify: { https: { ...issue('/CN=server'), ca, requestCert: true, rejectUnauthorized: false } },
      whenEnrolled: 'refused',
      configure: (http) => http.x509(),
      async prepare (app) { origin = await listen(app) },
      attempt: async () => nameIn(await rawRequest(origin, '/me', { ...alice, ca }))
    }
  }
}

function routes (app) {
  app.post('/by-hand', { authorize: 'permitAll' }, (request) => request.login('alice', 'alice-password'))
  app.get('/implicit', { authorize: 'permitAll' }, async (request) => {
    request.authentication = { name: 'alice', authorities: [] }
    return 'done'
  })
}

function refuse () {
  throw new AuthenticationError('Not now', { code: 'FST_SEC_NOT_NOW' })
}

for (const [name, describe] of Object.entries(MECHANISMS)) {
  t.test(`${name} goes through the pipeline`, name === 'x509' ? needs('openssl') : {}, async (t) => {
    const { configure, prepare, attempt, fastify, options, isLocal = true } = await describe(t)
    const users = userService(user('alice'))
    const behaviour = {}
    const seen = []
    const app = await start(t, {
      ...options,
      authentication: (auth) => auth.userDetailsService(users),
      hooks: {
        onAuthenticationSuccess: ({ mechanism }) => seen.push(`success ${mechanism}`),
        onAuthenticationFailure: ({ mechanism, error }) => seen.push(`${error.code} ${mechanism}`)
      },
      configure (http) {
        configure(http)
        http.login.guards.add(({ mechanism }) => {
          seen.push(`guard ${mechanism.name}`)
          return behaviour.guard?.()
        })
        http.login.gates.add((authentication) => {
          seen.push(`gate ${authentication.name}`)
          return behaviour.gate?.()
        })
      }
    }, { routes, fastify })
    await prepare?.(app)

    async function outcome (changes) {
      Object.assign(behaviour, { guard: undefined, gate: undefined }, changes)
      seen.length = 0
      return [await attempt(app), ...seen]
    }

    const [guard, gate] = [`guard ${name}`, 'gate alice']
    for (const time of ['first', 'again, when a header is cached']) {
      t.strictSame(await outcome(), ['alice', guard, gate, `success ${name}`], time)
    }
    t.strictSame(await outcome({ guard: refuse }), [undefined, guard, `FST_SEC_NOT_NOW ${name}`], 'a guard refuses')
    t.strictSame(await outcome({ gate: refuse }), [undefined, guard, gate, `FST_SEC_NOT_NOW ${name}`], 'a gate refuses')
    const whenHeld = await outcome({ gate: () => (_request, reply) => reply.redirect('/second-factor') })
    t.strictSame(
      whenHeld.filter((event) => event !== `FST_SEC_LOGIN_HELD ${name}`),
      [undefined, guard, gate],
      'a gate holds'
    )
    t.strictSame(await outcome({ gate: () => Promise.reject(new Error('down')) }),
      [undefined, guard, gate, `FST_SEC_AUTHENTICATION_UNAVAILABLE ${name}`], 'a gate is broken')

    if (!isLocal) return
    users.byName.set('alice', user('alice', { disabled: true }))
    // Ends what is cached.
    if (name === 'httpBasic') await app.security.sessions.revoke('alice')
    t.strictSame(await outcome(), [undefined, guard, `FST_SEC_ACCOUNT_DISABLED ${name}`], 'the account is disabled')
  })
}

for (const [name, describe] of Object.entries(MECHANISMS)) {
  t.test(`${name} does not skip the second factor`, name === 'x509' ? needs('openssl') : {}, async (t) => {
    const { configure, prepare, attempt, fastify, options, whenEnrolled = 'held' } = await describe(t)
    const shared = { secret: SECRET, accountStore: memoryAccountStore(), ...options }
    // The enrolment is made elsewhere, so that nothing here is ended or forgotten by it.
    const elsewhere = await start(t, { ...shared, configure: (http) => http.formLogin().and().multiFactor() })
    const settings = (http) => http.antMatcher('/settings/**')
      .stepUp((stepUp) => stepUp.confirmUrl('/settings/confirm'))
      .multiFactor().secondFactorUrl('/settings/code').totpUrl('/settings/app').recoveryCodesUrl('/settings/codes')
    const app = await start(t, { ...shared, chains: [{ configure: settings }], configure }, { routes, fastify })
    await prepare?.(app)
    t.equal(await attempt(app), 'alice')

    const { secret } = await enrolled(elsewhere)
    const visitor = client(app)
    t.equal(await attempt(app, visitor), whenEnrolled === 'another user' ? 'alice' : undefined)
    const { statusCode } = await postJson(visitor, '/settings/code', { code: codeOf(secret, 1) })
    t.equal(statusCode, whenEnrolled === 'held' ? 200 : 401)
    if (whenEnrolled === 'held') t.equal(await visitor.whoami(), 'alice')
  })
}

t.test('a gateway\'s user with an app gets in by a session that has passed it', async (t) => {
  const configure = (http) => http.formLogin().and().multiFactor().and().preAuthenticated().trustedProxies('127.0.0.1')
  const twoFactors = (app) => app.get('/two', { authorize: { multiFactor: true } }, echo)
  const app = await start(t, configure, { routes: twoFactors })
  const { secret } = await enrolled(app)
  const visitor = client(app, { headers: { 'x-forwarded-user': 'alice' } })
  t.equal(await visitor.whoami(), 401)
  await visitor.login()
  await giveCode(visitor, codeOf(secret, 1))
  t.equal(await visitor.whoami('/two'), 'alice')

  const asBob = client(app, { cookies: visitor.cookies, headers: { 'x-forwarded-user': 'bob' } })
  t.strictSame([await asBob.whoami('/two'), await asBob.whoami()], [401, 'bob'])
  const waiting = client(app, { cookies: (await held(app)).cookies, headers: { 'x-forwarded-user': 'alice' } })
  t.equal(await waiting.whoami(), 401)
})

t.test('the list above has every built-in mechanism', async (t) => {
  const names = []
  await start(t, (http) => {
    const add = http.mechanisms.add.bind(http.mechanisms)
    t.capture(http.mechanisms, 'add', (mechanism) => {
      names.push(mechanism.name)
      return add(mechanism)
    })
    // Each feature is a member of the builder. All are initialised, though most could not be configured as they are.
    for (const feature of Object.values(http)) feature()
    http.openidLogin().provider('idp', { issuer: 'https://id.test', clientId: 'app' })
  }).catch(() => {})
  t.strictSame(names.sort(), Object.keys(MECHANISMS).filter((name) => name !== 'own').sort())
})

t.test('the testing browser signs in by whichever mechanism offers the form', async (t) => {
  const app = await start(t, (http) => {
    const form = { action: '/enter', usernameParameter: 'who', passwordParameter: 'word' }
    const mechanism = http.mechanisms.add({
      name: 'enter',
      keeps: 'session',
      entryPoint: { kind: 'page' },
      offer: { form }
    })
    const handle = (request) =>
      http.login.signIn(request, mechanism, {
        kind: 'password',
        username: request.body.who,
        password: request.body.word
      })
    http.endpoints.add({ role: 'enter', methods: ['POST'], path: '/enter', open: true, handle })
  })
  const visitor = browser(app)
  t.match((await visitor.get('/login')).body, 'action="/enter"')
  await visitor.login('alice', 'alice-password')
  t.equal(nameIn(await visitor.get('/me')), 'alice')
})
