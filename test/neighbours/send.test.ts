// The plugin watches reply.send(). So do tracers and applications, each in a way of its own.
import { setImmediate } from 'node:timers/promises'
import securityPlugin, { AccessDeniedError } from 'fastify-security'
import t from 'tap'
import { bare, basic, standardUsers, start } from '../helpers/app.js'

const noting = (calls, send) => function (payload) {
  calls.push(payload)
  return send.call(this, payload)
}

function wrapInHook (app, calls) {
  app.addHook('onRequest', (_request, reply, done) => {
    reply.send = noting(calls, reply.send)
    done()
  })
}

function patchPrototype (app, calls) {
  const patched = new WeakSet()
  app.addHook('onRequest', (_request, reply, done) => {
    const prototype = Object.getPrototypeOf(reply)
    if (!patched.has(prototype)) prototype.send = noting(calls, prototype.send)
    patched.add(prototype)
    done()
  })
}

const lastSendOf = (holder) =>
  Object.getPrototypeOf(holder).send ? lastSendOf(Object.getPrototypeOf(holder)) : holder.send

function decorate (app, calls) {
  app.decorateReply('send', function (payload) {
    return noting(calls, lastSendOf(this)).call(this, payload)
  })
}

const PLACES = ['around', 'before', 'after', 'within']

async function build (t, place, wrap) {
  const root = bare(t)
  const calls = []
  const handled = []
  const at = (here, app) => { if (here === place) wrap(app, calls) }
  at('around', root)
  await root.register(async (app) => {
    at('before', app)
    app.addHook('onRequest', (request, reply, done) => request.url === '/early' ? reply.send('early') : done())
    await app.register(securityPlugin, {
      authentication: standardUsers,
      configure: (http) => http.httpBasic().and().addFilterBefore({
        name: 'closed',
        onRequest: async (request, reply) => { if (request.url === '/closed') reply.code(423).send('closed') }
      }, 'authorization')
    })
    at('after', app)
    // While this holds a reply up, Fastify does not know that it was sent.
    app.addHook('onSend', async () => { await setImmediate() })
    await app.register(async (child) => {
      at('within', child)
      child.get('/refused', async () => { throw new AccessDeniedError('private words') })
      child.get('/*', async (request) => {
        handled.push(request.url)
        return 'handled'
      })
    })
  })
  return { calls, handled, get: (url) => root.inject({ url, headers: basic('alice') }) }
}

for (const wrap of [wrapInHook, patchPrototype, decorate]) {
  for (const place of PLACES) {
    t.test(`a send of the application's own: ${wrap.name}, ${place} the plugin`, async (t) => {
      const { calls, handled, get } = await build(t, place, wrap)
      t.equal((await get('/open')).body, 'handled')
      t.same(calls, ['handled'], 'it is called once')
      t.equal((await get('/early')).body, 'early')
      t.match(await get('/closed'), { statusCode: 423, body: 'closed' })
      t.same(handled, ['/open'], 'no handler runs after a filter has replied')
      const refused = await get('/refused')
      t.equal(refused.statusCode, 403)
      t.notMatch(refused.body, 'private words')
    })
  }
}

t.test('a spy on the very prototype that has our send', async (t) => {
  const calls = []
  const app = await start(t, (http) => http.httpBasic(), { before: (app) => patchPrototype(app, calls) })
  t.equal((await app.inject({ url: '/me', headers: basic('alice') })).json().name, 'alice')
  t.equal((await app.inject('/me')).statusCode, 401)
  t.equal(calls.length, 2)
})

t.test('the plugin is refused around a context that has it', async (t) => {
  const app = bare(t)
  const configurer = { authentication: standardUsers, configure: (http) => http.httpBasic() }
  await app.register(async (child) => { await child.register(securityPlugin, configurer) }, { prefix: '/a' })
  app.register(securityPlugin, configurer)
  await t.rejects(app.ready(), { code: 'FST_SEC_ALREADY_REGISTERED' })
})

t.test('an application without the plugin keeps Fastify\'s send', async (t) => {
  const sendOf = async (app) => {
    let send
    app.get('/', { authorize: 'permitAll' }, async (_request, reply) => {
      send = reply.send
      return ''
    })
    await app.inject('/')
    return send
  }
  const before = await sendOf(bare(t))
  const secured = bare(t)
  await secured.register(securityPlugin, { authentication: standardUsers })
  t.not(await sendOf(secured), before)
  t.equal(await sendOf(bare(t)), before)
})
