import { browser, injectAs } from 'fastify-security/testing'
import t from 'tap'
import { clock, start } from '../helpers/app.js'
import { codeOf, enrolled, wrongCodeOf } from '../helpers/factors.js'

const RULES = {
  '/two': { multiFactor: true },
  '/passkey': { hasFactor: 'passkey' },
  '/fresh': { maxAgeSeconds: 300 }
}

const setUp = (t, configurer) => start(t, configurer, {
  routes (app) { for (const [url, authorize] of Object.entries(RULES)) app.get(url, { authorize }, async () => '') }
})

t.test('injectAs() proves what its factors say, and nothing without them', async (t) => {
  const app = await setUp(t, (http) => http.formLogin().and().multiFactor())
  await enrolled(app)
  const old = Date.now() - 301_000
  for (const [factors, expected] of [
    [undefined, [401, 401, 401]],
    [['password'], [401, 401, 200]],
    [['password', 'totp'], [200, 401, 200]],
    [['passkey'], [401, 200, 200]],
    [{ password: old, passkey: old }, [200, 200, 401]]
  ]) {
    const answers = await Promise.all(Object.keys(RULES).map((url) => injectAs(app, { name: 'alice', factors }, url)))
    t.strictSame(answers.map(({ statusCode }) => statusCode), expected, JSON.stringify(factors))
  }
  t.has((await injectAs(app, { name: 'alice' }, '/two')).json(), { code: 'FST_SEC_STEP_UP_REQUIRED' })
  for (const factors of [['otp'], { otp: 1 }, { totp: new Date() }, { totp: true }, 'totp', null]) {
    await t.rejects(injectAs(app, { name: 'alice', factors }, '/two'), { name: 'ConfigurationError' })
  }
})

t.test('a browser gives a second factor and confirms, wherever the endpoints are', async (t) => {
  const pass = clock(t)
  const app = await setUp(t, {
    chains: [{
      configure: (http) => http.antMatcher('/account/**').multiFactor().secondFactorUrl('/account/code').and()
        .stepUp().confirmUrl('/account/again')
    }],
    configure: (http) => http.formLogin()
  })
  const { secret, recoveryCodes } = await enrolled(app)
  const alice = browser(app)
  await alice.get('/two')
  t.equal((await alice.login('alice', 'alice-password')).headers.location, '/account/code')
  t.equal((await alice.secondFactor(wrongCodeOf(secret))).headers.location, '/account/code?error')
  t.equal((await alice.secondFactor(codeOf(secret, 1))).headers.location, '/two')
  t.equal((await alice.get('/two')).statusCode, 200)

  for (const proof of [{ password: 'alice-password', code: undefined }, { code: recoveryCodes[0] }]) {
    pass(301)
    t.equal((await alice.get('/fresh')).statusCode, 302)
    t.equal((await alice.confirm(proof)).headers.location, '/fresh')
    t.equal((await alice.get('/fresh')).statusCode, 200)
  }
})

t.test('without the features, both say what is missing', async (t) => {
  const visitor = browser(await start(t, (http) => http.formLogin()))
  await t.rejects(visitor.secondFactor('123456'), { code: 'FST_SEC_FEATURE_MISSING', message: /multiFactor\(\)/ })
  await t.rejects(visitor.confirm({ password: 'x' }), { code: 'FST_SEC_FEATURE_MISSING', message: /stepUp\(\)/ })
})
