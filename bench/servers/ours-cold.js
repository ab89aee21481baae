// Every default is on, beside form login and HTTP Basic. As in a real application, starting hashes nothing.
import Fastify from 'fastify'
import securityPlugin from '../../dist/lib/index.js'
import { hello, SECRET, USERNAME } from './common.js'

export async function create ({ users, password }) {
  const user = { username: USERNAME, password, authorities: ['ROLE_USER'] }
  const sources = {
    memory: (auth) => auth.inMemoryAuthentication().withUser(user),
    service: (auth) => auth.userDetailsService({ loadUserByUsername: async () => user })
  }
  const app = Fastify()
  await app.register(securityPlugin, {
    secret: SECRET,
    ...users && { authentication: sources[users] },
    configure (http) {
      if (users) http.formLogin().and().httpBasic()
      http.authorizeRequests().antMatchers('/public/**').permitAll().anyRequest().hasRole('USER')
    }
  })
  app.get('/hello', hello)
  app.get('/public/hello', hello)
  app.post('/notes', hello)
  return app
}
