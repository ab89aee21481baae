import swagger from '@fastify/swagger'
import { Validator } from '@seriousme/openapi-schema-validator'
import { openApiSecurity } from 'fastify-security'
import t from 'tap'
import { JSON_ONLY, start } from '../helpers/app.js'
import { signedIn } from '../helpers/client.js'

const info = { title: 'Notes', version: '1' }

const configure = (http) => http.formLogin().and().multiFactor().and().webAuthn().and().authorizeRequests()
  .antMatchers('/admin').access({ hasRole: 'ADMIN', multiFactor: true })
  .anyRequest().authenticated()

const routes = (app) => app
  .get('/csrf', { authorize: 'permitAll', schema: { hide: true } }, async (request) => request.csrfToken())
  .get('/plain', async () => '')
  .get('/admin', async () => '')
  .get('/fresh', { authorize: { hasFactor: 'totp', maxAgeSeconds: 300 } }, async () => '')

for (const openapi of ['3.0.3', '3.1.0']) {
  t.test(`${openapi}: a rule on proofs is documented, and the features' endpoints are left out`, async (t) => {
    const app = await start(t, { baseUrl: 'https://app.test', configure }, {
      catchAll: false,
      before: (app) => app.register(swagger, openApiSecurity(app, { openapi: { openapi, info } })),
      routes: (app) => { routes(app) }
    })
    const document = app.swagger()
    t.strictSame(await new Validator().validate(structuredClone(document)), { valid: true })
    t.strictSame(Object.keys(document.paths), ['/plain', '/admin', '/fresh'])

    const [plain, admin, fresh] = Object.values(document.paths).map(({ get }) => get.responses)
    t.equal(plain[401].description, 'Authentication is required.')
    t.match(admin[401].description, /\(FST_SEC_STEP_UP_REQUIRED\): multiFactor\.$/)
    t.match(fresh[401].description, /\(FST_SEC_STEP_UP_REQUIRED\): hasFactor\(totp\) and maxAgeSeconds\(300\)\.$/)
    t.strictSame([403 in admin, 403 in fresh], [true, false], 'a missing proof is no denial')

    const [, { properties }] = fresh[401].content['application/json'].schema.allOf
    const documented = Object.keys({ ...document.components.schemas.SecurityRefusal.properties, ...properties })
    const refusal = await (await signedIn(app)).get('/fresh', JSON_ONLY)
    t.strictSame([refusal.statusCode, Object.keys(refusal.json()).sort()], [401, documented.sort()])
  })
}

t.test('the confirm page is left out when a route alone calls for it', async (t) => {
  const app = await start(t, (http) => http.formLogin(), {
    catchAll: false,
    before: (app) => app.register(swagger, openApiSecurity(app, { openapi: {} })),
    routes: (app) => { routes(app) }
  })
  t.ok(app.hasRoute({ method: 'POST', url: '/login/confirm' }))
  t.strictSame(Object.keys(app.swagger().paths), ['/plain', '/admin', '/fresh'])
})
