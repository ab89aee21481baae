import t from 'tap'
import { typeErrors } from '../helpers/compile.js'

// A line under @ts-expect-error that compiles is itself an error.
const PROGRAM = `
import Fastify from 'fastify'
import securityPlugin, { secured, sharedKey } from 'fastify-security'
import { browser, injectAs } from 'fastify-security/testing'

declare module 'fastify-security' {
  interface SecurityTypes { role: 'USER' | 'ADMIN', authority: 'report:read', principal: { email: string } }
}

const app = Fastify()
await app.register(securityPlugin, {
  configure (http) {
    http.authorizeRequests().antMatchers('/a').hasRole('ADMIN').anyRequest().hasAuthority('report:read')
      .and().formLogin().and().httpBasic()
    // @ts-expect-error
    http.authorizeRequests().anyRequest().hasRole('ADMNI')
    // @ts-expect-error
    http.authorizeRequests().anyRequest().hasAuthority('report:raed')
    http.authorizeRequests().antMatchers('/b').access({ hasRole: 'ADMIN', multiFactor: true, maxAgeSeconds: 60 })
    // @ts-expect-error
    http.authorizeRequests().anyRequest().access({ hasFactor: 'passkeys' })
    // @ts-expect-error
    http.authorizeRequests().anyRequest().access({ hasRole: 'ADMNI', multiFactor: true })
    // @ts-expect-error
    http.setSharedObject(sharedKey<number>('count'), 'one')
  },
  hooks: { onAuthenticationFailure ({ error }) { error.code.startsWith('FST_SEC_') } }
})
// @ts-expect-error
await app.register(securityPlugin, { hooks: { onAuthenticationFailed () {} } })
// @ts-expect-error
app.security.addHook('onLogoff', () => {})
// @ts-expect-error
app.security.addHook('onLogout', ({ error }) => error)

app.get('/a', { authorize: { hasRole: 'USER', check: ({ principal }) => principal.email.endsWith('.test') } },
  async (request) => request.isUserInRole('ADMIN'))
// @ts-expect-error
app.get('/b', { authorize: { hasRole: 'USRE' } }, async () => '')
// @ts-expect-error
app.get('/c', { authorize: { hasRol: 'USER' } }, async () => '')
// @ts-expect-error
app.get('/d', { authorize: 'permitall' }, async () => '')
// @ts-expect-error
app.get('/e', { authorise: 'permitAll' }, async () => '')

app.get('/f', { authorize: { multiFactor: true, hasFactor: 'passkey', maxAgeSeconds: 300 } },
  async ({ authentication }) => authentication?.factors?.totp?.toFixed())
// @ts-expect-error
app.get('/g', { authorize: { hasFactor: 'otp' } }, async () => '')
// @ts-expect-error
app.get('/h', { authorize: { multifactor: true } }, async () => '')
// @ts-expect-error
app.get('/i', { authorize: { maxAgeSeconds: '300' } }, async () => '')
const paid: number = await secured({ hasFactor: 'totp', maxAgeSeconds: 60 }, (cents: number) => cents)(1)
// @ts-expect-error
secured({ hasFactor: 'topt' }, () => paid)
await injectAs(app, { name: 'ada', factors: ['password', 'totp'] }, '/f')
await injectAs(app, { name: 'ada', factors: { passkey: Date.now() } }, '/f')
// @ts-expect-error
await injectAs(app, { name: 'ada', factors: ['pasword'] }, '/f')
// @ts-expect-error
await app.security.explain({ url: '/f', authentication: { name: 'ada', factors: { pasword: 1 } } })
// @ts-expect-error
await browser(app).confirm({ passcode: '123456' })

app.setNotFoundHandler({ preHandler: (request, reply, done) => { reply.header('x', request.url); done() } },
  (request, reply) => reply.send(request.url))
app.setNotFoundHandler({ config: { authorize: { hasRole: 'USER' } } },
  async (request, reply) => reply.code(404).send(request.url))
// @ts-expect-error
app.setNotFoundHandler({ config: { authorize: { hasRole: 'USRE' } } }, async () => '')
`

const COMMONJS = `
import fastify = require('fastify')
import security = require('fastify-security')
fastify().register(security.securityPlugin, { configure: (http) => http.httpBasic() })
`

t.test('misspelt roles, hooks and keys do not compile, and our declarations do', async (t) => {
  const errors = typeErrors({ 'program.ts': PROGRAM, 'program.cts': COMMONJS }, { skipLibCheck: false })
  t.strictSame(errors, [])
})
