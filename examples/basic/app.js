import Fastify from 'fastify'
import securityPlugin, { passwordEncoder } from 'fastify-security'
import { page } from './page.js'

export default async function build (options = {}) {
  const app = Fastify(options)
  const encoder = passwordEncoder()

  await app.register(securityPlugin, {
    async authentication (auth) {
      auth.inMemoryAuthentication()
        .withUser({ username: 'alice', password: await encoder.encode('alice-password'), roles: ['USER'] })
        .withUser({ username: 'admin', password: await encoder.encode('admin-password'), roles: ['USER', 'ADMIN'] })
    },
    configure (http) {
      http
        .authorizeRequests((rules) => rules
          .antMatchers('/').permitAll()
          .antMatchers('/admin/**').hasRole('ADMIN')
          .anyRequest().authenticated())
        .formLogin()
        .and().headers().strict()
    }
  })

  app.get('/', (request, reply) => page(reply, 'Home', 'Anyone may read this page.'))
  app.get('/account', (request, reply) => page(reply, 'Your account', `You hold ${request.authentication.authorities.join(', ')}.`))
  app.get('/admin', (request, reply) => page(reply, 'Administration', 'Only administrators get here.'))
  app.get('/health', { authorize: 'permitAll' }, async () => ({ status: 'ok' }))
  return app
}
