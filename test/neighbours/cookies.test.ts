// The @fastify/cookie that the plugin brings parses a header only when asked. It must act like the application's own.
import cookie from '@fastify/cookie'
import fc from 'fast-check'
import t from 'tap'
import { start } from '../helpers/app.js'
import { signedIn } from '../helpers/client.js'

const OPEN = { authorize: 'permitAll' }

async function twins (t, configurer, routes?) {
  const ours = await start(t, configurer, { routes })
  const own = await start(t, configurer, { routes, before: (app) => app.register(cookie) })
  return { ours, own }
}

t.test('request.cookies is a plain container that handlers read, change and replace', async (t) => {
  const apps = await twins(t, {}, (app) => {
    app.get('/read', OPEN, async (request) => request.cookies)
    app.get('/change', OPEN, async (request, reply) => {
      request.cookies.theme = 'light'
      reply.setCookie('seen', '1')
      return request.cookies
    })
    app.get('/copy', OPEN, async (request) => ({ ...request }).cookies)
    app.get('/delete', OPEN, async (request) => {
      delete request.cookies
      return request.cookies ?? {}
    })
    app.get('/replace', OPEN, async (request) => {
      request.cookies = { only: 'this' }
      return request.getDecorator('cookies')
    })
  })
  for (const [name, app] of Object.entries(apps)) {
    const get = async (url, cookie?) => (await app.inject({ url, headers: { ...cookie && { cookie } } })).json()
    t.same(await get('/read'), {}, name)
    t.same(await get('/change', 'theme=dark; a=b%20c'), { theme: 'light', a: 'b c' }, name)
    t.same(await get('/read', 'theme=dark; a=b%20c'), { theme: 'dark', a: 'b c' }, `${name}: nothing is shared`)
    t.same(await get('/replace', 'theme=dark'), { only: 'this' }, name)
    t.same([await get('/copy', 'theme=dark'), await get('/delete', 'theme=dark')], [{ theme: 'dark' }, {}], name)
    t.same(app.parseCookie('a=b'), { a: 'b' }, name)
    t.ok(app.hasPlugin('@fastify/cookie') && app.hasRequestDecorator('cookies'), name)
  }
})

t.test('a child context cannot declare request.cookies anew', async (t) => {
  const routes = (app) => app.register(async (child) => { child.decorateRequest('cookies', { getter: () => ({}) }) })
  await t.rejects(start(t, {}, { routes }), { code: 'FST_SEC_PLUGIN_ORDER', message: /^"cookies" was added/ })
})

t.test('a cookie that a later onSend hook sets is sent', async (t) => {
  const app = await start(t, {}, {
    routes: (app) => app.get('/late', {
      ...OPEN,
      onSend: async (_request, reply) => { reply.setCookie('late', '1') }
    }, async () => 'ok')
  })
  t.match((await app.inject('/late')).cookies, [{ name: 'late', value: '1' }])
})

t.test('an early filter can change the cookie that the session is read from', async (t) => {
  const app = await start(t, (http) => http.formLogin().and().addFilterBefore({
    name: 'renamed',
    onRequest: async (request) => { request.cookies.sessionId = request.cookies.old }
  }, 'securityContext'))
  const session = `old=${(await sessionOf(app, 'old'))}`
  t.equal((await app.inject({ url: '/me', headers: { cookie: `sessionId=other; ${session}` } })).json().name, 'alice')
})

/** Signs in, and sends the session's cookie under `name`. */
async function sessionOf (app, name) {
  const page = await app.inject('/csrf')
  const { cookies } = await app.inject({
    method: 'POST',
    url: '/login',
    cookies: { [name]: page.cookies[0].value },
    payload: { username: 'alice', password: 'alice-password' },
    headers: { 'x-csrf-token': page.json().token }
  })
  return cookies[0].value
}

t.test('the session cookie is found in exactly the headers in which @fastify/cookie finds it', async (t) => {
  const apps = await twins(t, {})
  const sessions = {}
  for (const [name, app] of Object.entries(apps)) sessions[name] = (await signedIn(app, 'alice')).cookies.sessionId
  async function statusFor (name, parts) {
    const session = sessions[name]
    const values = { VALUE: session, ENCODED: session.replace('.', '%2E') }
    const cookie = parts.join('').replace(/VALUE|ENCODED/g, (word) => values[word])
    return (await apps[name].inject({ url: '/me', headers: { cookie } })).statusCode
  }

  const noise = fc.array(
    fc.constantFrom('a=b', 'sessionId', 'xsessionId=1', 'sessionId=', '; ', '; ', ';', '=', ' ', '\t', '"', ',', '%'),
    { maxLength: 4 }
  ).map((parts) => parts.join(''))
  const mostly = (usual, ...others) => fc.constantFrom(usual, usual, usual, usual, ...others)
  const header = fc.tuple(
    noise,
    mostly('; ', '', ';', ' ', ';\t', ', '),
    mostly('sessionId=', 'sessionId =', 'sessionId= ', 'sessionId="', 'sessionid=', 'sessionId'),
    mostly('VALUE', 'ENCODED'),
    mostly('; ', '', ';', ' ;', '";', '\u00a0;'),
    noise
  )
  const seen = new Set()
  await fc.assert(fc.asyncProperty(header, async (parts) => {
    const expected = await statusFor('own', parts)
    seen.add(expected)
    return await statusFor('ours', parts) === expected
  }), { seed: 1, numRuns: 600 })
  t.same([...seen].sort(), [200, 401])
})
