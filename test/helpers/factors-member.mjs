// One process of a fleet whose users, sessions and second factors are all in one database.
import Fastify from 'fastify'
import { securityPlugin, sqlStore } from 'fastify-security'

const { ENGINE, ADDRESS, SECRET } = process.env
const address = JSON.parse(ADDRESS)

const engines = {
  SQLite: async () => new (await import('better-sqlite3')).default(address),
  PostgreSQL: async () => new (await import('pg')).Pool(address),
  MariaDB: async () => (await import('mysql2/promise')).createPool(address)
}
const source = await engines[ENGINE]()

const app = Fastify({ forceCloseConnections: true })
await app.register(securityPlugin, {
  store: sqlStore(source, { timeoutSeconds: 60 }),
  secret: SECRET,
  baseUrl: 'https://app.example.com',
  authentication: (auth) => auth.sqlAuthentication().dataSource(source).withDefaultSchema().upgradePasswords(false)
    .withUser({ username: 'alice', password: '{noop}alice-password', authorities: ['ROLE_USER'] }),
  configure: (http) => http.formLogin().and().multiFactor().and().webAuthn()
})
app.get('/csrf', { authorize: 'permitAll' }, async (request) => request.csrfToken())

console.log(await app.listen({ host: '127.0.0.1', port: 0 }))
