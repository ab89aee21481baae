import { execFile } from 'node:child_process'
import { symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { changesBetween } from '../../dist/lib/cli/report/compare.js'
import { JSON_ONLY, SECRET, start } from '../helpers/app.js'
import { client } from '../helpers/client.js'
import { ROOT, temporaryFolder } from '../helpers/programs.js'

const ADMIN = { hasRole: 'ADMIN', multiFactor: true }
const PAY = { hasFactor: 'totp', maxAgeSeconds: 300 }

const appWith = (t, configure, rules = {}, more = {}) => start(t, { configure, ...more }, {
  catchAll: false,
  routes (app) {
    for (const [url, authorize] of Object.entries(rules)) app.get(url, authorize ? { authorize } : {}, async () => '')
  }
})
const rowOf = (app, method, url) => app.security.report().find((row) => row.method === method && row.url === url)
const warnings = (app) => app.logs.filter(({ level, code, reqId }) =>
  level === 40 && !reqId && code !== 'FST_SEC_PLAIN_TEXT_PASSWORD')

const guarded = (t) => appWith(t, (http) => http.formLogin().and().multiFactor().and().authorizeRequests()
  .antMatchers('/admin').access(ADMIN)
  .antMatchers('/checked').access({ ...ADMIN, check: ({ name }) => name === 'root' })
  .anyRequest().authenticated(), { '/admin': undefined, '/checked': undefined, '/pay': PAY })

t.test('rows name the proofs of routes and of URL rules', async (t) => {
  const app = await guarded(t)
  t.has(rowOf(app, 'GET', '/admin'), { access: 'hasRole(ADMIN) and multiFactor', public: false })
  t.has(rowOf(app, 'GET', '/checked'), { access: 'hasRole(ADMIN) and multiFactor and check', public: false })
  t.has(rowOf(app, 'GET', '/pay'), { access: 'hasFactor(totp) and maxAgeSeconds(300)', public: false })
  t.strictSame(warnings(app), [])
})

t.test('explain() takes factors, and tells when only a proof is missing', async (t) => {
  const app = await guarded(t)
  const explain = (url, more) =>
    app.security.explain({ url, authentication: { name: 'root', roles: ['ADMIN'], ...more } })
  const outcome = async (...given) => {
    const { granted, needsStepUp } = await explain(...given)
    return needsStepUp ? 'step-up' : granted
  }
  t.match(await explain('/admin'), { granted: false, reason: /Only a proof is missing: multiFactor\.$/ })
  for (const [url, user, expected] of [
    ['/admin', { factors: ['password', 'totp'] }, true],
    ['/admin', { factors: ['provider'], multiFactorAt: Date.now() }, true],
    ['/admin', { factors: ['password'] }, 'step-up'],
    ['/admin', { roles: ['USER'] }, false],
    ['/checked', {}, 'step-up'],
    ['/checked', { name: 'other' }, false],
    ['/pay', { factors: { totp: Date.now() - 200_000 } }, true],
    ['/pay', { factors: { totp: Date.now() - 400_000, password: Date.now() } }, 'step-up']
  ]) t.equal(await outcome(url, user), expected, JSON.stringify([url, user]))
  t.notOk('needsStepUp' in await app.security.explain({ url: '/pay' }))
  await t.rejects(explain('/pay', { factors: ['otp'] }), { code: 'FST_SEC_INVALID_OPTION' })
})

t.test("the features' endpoints show as they answer, and cause no finding", async (t) => {
  for (const configure of [
    (http) => http.formLogin(),
    (http) => http.formLogin().and().authorizeRequests().antMatchers('/**').authenticated(),
    (http) => http.formLogin().and().multiFactor().and().authorizeRequests().anyRequest().access({ multiFactor: true })
  ]) {
    const app = await appWith(t, configure, { '/fresh': { maxAgeSeconds: 60 } })
    t.has(rowOf(app, 'POST', '/login/confirm'), { access: 'authenticated', public: false, csrf: true })
    t.has((await client(app).get('/login/confirm', JSON_ONLY)).json(), { statusCode: 401 })
    t.has(await app.security.explain({ url: '/login/confirm' }), { granted: false })
    t.has(await app.security.explain({ url: '/login/confirm', authentication: { name: 'alice' } }), { granted: true })
    t.strictSame(warnings(app), [])
  }
  const app = await guarded(t)
  t.has(rowOf(app, 'POST', '/login/second-factor'), { access: 'permitAll', public: true, csrf: true })
  for (const url of ['/account/totp', '/account/totp/confirm', '/account/totp/remove', '/account/recovery-codes']) {
    t.has(rowOf(app, 'POST', url), { access: 'authenticated', public: false, csrf: true }, url)
  }
})

t.test("so do those of passkeys, which can give two factors but not an app's code", async (t) => {
  const rules = { '/two': { multiFactor: true }, '/pay': PAY }
  const app = await appWith(t, (http) => http.webAuthn(), rules, { baseUrl: 'https://app.test' })
  const rows = app.security.report().filter(({ method, url }) => method !== 'HEAD' && url.includes('webauthn'))
  t.ok(rows.length > 5)
  for (const { method, url, public: isPublic } of rows) {
    t.equal(isPublic, !url.startsWith('/webauthn/register'), `${method} ${url}`)
  }
  t.match(warnings(app).map(({ msg }) => msg).join('\n'), /^The route GET \/pay asks .* Fix: add multiFactor\(\).*$/)
})

t.test('a rule that nothing can satisfy is a finding, where that is sure', async (t) => {
  const findings = async (...given) =>
    (await appWith(t, ...given)).logged('FST_SEC_RULE_UNPROVABLE').map(({ msg }) => msg)
  const form = (http) => http.formLogin().and()
  const two = { '/pay': { multiFactor: true } }
  t.strictSame(await findings(form, two), [
    'The route GET /pay asks for multiFactor, which no way to sign in can give. ' +
    'Fix: add multiFactor() or webAuthn(), or change the rule.'
  ])
  t.match(
    await findings((http) => form(http).multiFactor().and()
      .authorizeRequests().anyRequest().access({ hasFactor: 'passkey' })),
    [/^The rule .* asks for hasFactor\(passkey\).*Fix: add webAuthn\(\)/]
  )
  t.strictSame(await findings(form, { '/pay': { hasFactor: 'password', maxAgeSeconds: 1 } }), [])
  for (const configure of [
    (http) => form(http).multiFactor(),
    (http) => http.oauth2ResourceServer().jwt({ issuer: 'id', audience: 'api', key: SECRET, algorithms: ['HS256'] }),
    (http) => form(http).apply({ init: ({ mechanisms }) => { mechanisms.add({ name: 'own', keeps: 'session' }) } }),
    (http) => form(http).addFilterBefore({ name: 'own', onRequest: async () => {} }, 'anonymous'),
    (http) => http.formLogin().securityContextRepository({ load: () => null, save () {} }),
    (http) => http.authorizeRequests().anyRequest().authenticated()
  ]) t.strictSame(await findings(configure, two), [], String(configure))
  const authentication = (auth) => auth.authenticationProvider({ supports: () => true, authenticate: () => null })
  t.strictSame(await findings(form, two, { authentication }), [])
})

t.test('a weaker rule on proofs is easier, and a stricter one is not', async (t) => {
  const known = { includes: (held, wanted) => held === wanted, strangersHold: () => false }
  const row = (access) => ({ method: 'GET', url: '/', chain: 'default', access, public: false, csrf: false })
  const fails = (before, now) => changesBetween([row(before)], [row(now)], known).some((change) => change.fails)
  for (const [weaker, stricter] of [
    ['authenticated', 'multiFactor'],
    ['authenticated', 'hasFactor(passkey)'],
    ['authenticated', 'maxAgeSeconds(300)'],
    ['fullyAuthenticated', 'multiFactor'],
    ['hasRole(ADMIN)', 'hasRole(ADMIN) and multiFactor'],
    ['maxAgeSeconds(1000)', 'maxAgeSeconds(300)'],
    ['multiFactor', 'multiFactor and maxAgeSeconds(1.5)'],
    ['maxAgeSeconds(60)', 'hasFactor(totp) and maxAgeSeconds(60)'],
    ['authenticated for /a/**; else multiFactor', 'multiFactor']
  ]) t.strictSame([fails(weaker, stricter), fails(stricter, weaker)], [false, true], `${weaker} | ${stricter}`)
  t.ok(fails('hasFactor(passkey)', 'hasFactor(totp)'))
  t.ok(fails('hasFactor(passkey)', 'multiFactor'))
  t.ok(fails('fullyAuthenticated', 'maxAgeSeconds(60)'), 'a remembered user may have given a code')
})

t.test('the command', async (t) => {
  const folder = temporaryFolder(t)
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'), 'junction')
  writeFileSync(join(folder, 'app.mjs'), `import Fastify from 'fastify'
    import securityPlugin from ${JSON.stringify(import.meta.resolve('fastify-security'))}
    const { rule, option, codes } = JSON.parse(process.env.SETTINGS)
    export const app = Fastify()
    await app.register(securityPlugin, {
      authentication: (auth) => auth.inMemoryAuthentication(),
      configure (http) {
        http.formLogin().and().authorizeRequests().antMatchers('/pay').access(rule)
        if (codes) http.multiFactor()
        if (codes === 'required') http.multiFactor().requiredFor(() => true)
      }
    })
    app.get('/pay', option ? { authorize: option } : {}, async () => '')`)
  const run = (settings, ...parameters) => new Promise((resolve) => execFile(
    process.execPath,
    [join(ROOT, 'dist/lib/cli/main.js'), 'report', 'app.mjs', ...parameters],
    { cwd: folder, env: { ...process.env, NODE_OPTIONS: '', NO_COLOR: '1', SETTINGS: JSON.stringify(settings) } },
    (error, stdout, stderr) => resolve({ status: error?.code ?? 0, stdout, stderr })
  ))
  const save = async (settings) => writeFileSync(join(folder, 'saved.json'), (await run(settings, '--json')).stdout)
  const check = (settings) => run(settings, '--check', 'saved.json')
  const plain = { rule: { hasRole: 'ADMIN' } }
  const strict = { rule: { ...ADMIN, maxAgeSeconds: 300 }, codes: true }

  t.match((await run(strict)).stdout, /^GET +\/pay .* hasRole\(ADMIN\) and multiFactor and maxAgeSeconds\(300\)$/m)
  const [cells] = /GET \/pay<\/code>.*/.exec((await run(strict, '--html')).stdout)
  t.strictSame([...cells.matchAll(/class="(\w+)"/g)].map(([, word]) => word), ['no', 'no', 'yes'], 'an admin gets in')

  await save(plain)
  const fresh = { ...plain, option: { maxAgeSeconds: 300 } }
  t.match(await check(fresh), { status: 0, stdout: /ok +new +POST +\/login\/confirm/ })
  t.match(await check(strict), { status: 0 })

  await save(strict)
  t.match(await check({ ...strict, codes: 'required' }), { status: 0 })
  t.match(await check({ ...strict, ...plain }), { status: 1, stdout: /FAIL +easier +GET +\/pay/ })
  t.match(await check({ ...strict, codes: false }), { status: 1, stdout: /FAIL .*multiFactor\(\) is gone/ })
  t.match(
    await check({ ...strict, rule: ADMIN, option: { maxAgeSeconds: 300 } }),
    { status: 1, stdout: /age of multiFactor: 300 -> any/ },
    'the same words in two rules ask less'
  )

  const broken = { method: 'GET', url: '/', access: '', public: false, csrf: false, maxAges: { totp: '1' } }
  writeFileSync(join(folder, 'saved.json'), JSON.stringify([broken]))
  t.match(await check(strict), { status: 2, stderr: /no valid "maxAges"/ })
})
