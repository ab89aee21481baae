import { spawnSync } from 'node:child_process'
import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import t from 'tap'
import { ROOT, temporaryFolder } from '../helpers/programs.js'
import { INSTALLED, packageFrom, project, recipes } from './project.js'

const SERVER = `
  import Fastify from 'fastify'
  import securityPlugin, { passwordEncoder } from 'fastify-security'

  const FEATURES = {
    none () {},
    factors: (http) => http.multiFactor().and().webAuthn().rpId('app.test').allowedOrigins('https://app.test'),
    jose: (http) => http.oauth2ResourceServer((server) => server.jwt({
      issuer: 'https://issuer.example', audience: 'api', jwksUri: 'https://127.0.0.1:1/keys'
    })),
    ldapts: (http) => http.authenticationBuilder.ldapAuthentication()
      .userDnPatterns('uid={0}').contextSource({ url: 'ldaps://127.0.0.1:1/dc=test' })
  }

  async function main (feature) {
    const app = Fastify()
    const password = await passwordEncoder().encode('right')
    await app.register(securityPlugin, {
      authentication: (auth) => auth.inMemoryAuthentication().withUser({ username: 'una', password, roles: ['USER'] }),
      configure: (http) => FEATURES[feature](http.formLogin().and().httpBasic().and())
    })
    app.get('/me', async (request) => request.authentication.name)
    app.get('/admin', { authorize: { hasRole: 'ADMIN' } }, async () => 'secret')
    await app.ready()
    app.security.report()
    if (feature !== 'none') return 'started'
    const headers = { authorization: 'Basic ' + btoa('una:right') }
    const asked = [{ url: '/login' }, { url: '/me' }, { url: '/me', headers }, { url: '/admin', headers }]
    return (await Promise.all(asked.map((request) => app.inject(request)))).map(({ statusCode }) => statusCode).join()
  }
  main(process.argv[2]).then(console.log, (error) => console.log(error.code, error.message))`

const ENV = { ...process.env, NODE_OPTIONS: '' }

/** Runs the manual's commands, and moves the bundles to where only the native modules are. */
function bundle (t, peers) {
  const { folder, link } = project(t, [])
  for (const name of peers) link(name, packageFrom(ROOT, name))
  writeFileSync(join(folder, 'server.js'), SERVER)
  const { status, stderr } = spawnSync('sh', ['-ec', recipes('esbuild')[0]], {
    cwd: folder,
    encoding: 'utf8',
    env: { ...ENV, PATH: join(import.meta.dirname, 'node_modules/.bin') + delimiter + ENV.PATH }
  })
  t.equal(status, 0, 'it builds', { stderr })
  t.notMatch(stderr, /WARNING/)

  const deployed = temporaryFolder(t)
  cpSync(join(folder, 'out'), deployed, { recursive: true })
  mkdirSync(join(deployed, 'node_modules'))
  for (const name of ['argon2', 'bcrypt']) symlinkSync(packageFrom(ROOT, name), join(deployed, 'node_modules', name))
  return (file, feature) => {
    const run = spawnSync(process.execPath, [file, feature], { cwd: deployed, encoding: 'utf8', env: ENV })
    return run.stdout.trim() || run.stderr
  }
}

t.test('esbuild, with no optional peer', INSTALLED, async (t) => {
  const run = bundle(t, [])
  for (const file of ['server.cjs', 'server.mjs']) {
    t.equal(run(file, 'none'), '200,401,200,403', file)
    t.match(run(file, 'jose'), /^FST_SEC_PEER_MISSING .*npm install jose$/, file)
  }
})

t.test('esbuild takes the peers that are installed along', INSTALLED, async (t) => {
  const run = bundle(t, ['jose', 'kysely', 'ldapts', 'openid-client', 'otpauth', 'uqr', '@simplewebauthn/server'])
  for (const file of ['server.cjs', 'server.mjs']) {
    for (const feature of ['jose', 'ldapts', 'factors']) t.equal(run(file, feature), 'started', `${file}, ${feature}`)
  }
})
