// Every default is on, beside form login and HTTP Basic.
import Fastify from 'fastify'
import securityPlugin, { memoryAccountStore, passwordEncoder, redisStore, sqlStore } from '../../dist/lib/index.js'
import { addAreas, AUDIENCE, connectRedis, hello, ISSUER, PASSWORD, SECRET } from './common.js'

async function storeFor ({ redisUrl, postgresUrl }) {
  if (redisUrl) return redisStore(await connectRedis(redisUrl))
  if (!postgresUrl) return undefined
  const { default: pg } = await import('pg')
  // A connection may lie idle while the other servers take their turns.
  return sqlStore(new pg.Pool({ connectionString: postgresUrl, idleTimeoutMillis: 0 }))
}

export async function create ({ hashed, publicKey, factors, rules = 0, routes = 0, ...urls }) {
  const password = hashed ? await passwordEncoder().encode(PASSWORD) : `{noop}${PASSWORD}`
  const app = Fastify()
  await app.register(securityPlugin, {
    secret: SECRET,
    store: await storeFor(urls),
    ...factors && { accountStore: memoryAccountStore() },
    authentication (auth) {
      auth.userDetailsService({
        loadUserByUsername: async (username) => ({ username, password, authorities: ['ROLE_USER'] })
      })
    },
    configure (http) {
      http.formLogin().and().httpBasic()
      if (factors) http.multiFactor().trustDevices(30)
      if (factors) http.webAuthn().rpId('localhost').allowedOrigins('http://localhost')
      if (publicKey) {
        http.oauth2ResourceServer((server) =>
          server.jwt({ issuer: ISSUER, audience: AUDIENCE, key: publicKey }).authoritiesClaim('roles')
        )
      }
      const registry = http.authorizeRequests()
      for (let index = 0; index < rules; index++) registry.antMatchers(`/area${index}/**`).hasRole('USER')
      if (rules === 0) registry.antMatchers('/public').permitAll().anyRequest().hasRole('USER')
    }
  })

  if (routes > 0) {
    addAreas(app, routes)
    return app
  }
  app.get('/hello', hello)
  app.get('/public', hello)
  app.post('/notes', hello)
  if (factors) app.post('/payouts', { authorize: { multiFactor: true, maxAgeSeconds: 300 } }, hello)
  app.get('/cart', async (request) => ({ hello: request.session.cart ?? 'world' }))
  app.get('/csrf', async (request) => request.csrfToken())
  return app
}
