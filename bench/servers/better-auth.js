import { betterAuth } from 'better-auth'
import { memoryAdapter } from 'better-auth/adapters/memory'
import { fromNodeHeaders } from 'better-auth/node'
import Fastify from 'fastify'
import { hello, SECRET } from './common.js'

export function create () {
  const app = Fastify()
  let auth
  // Its base URL is known only once the server has a port.
  app.server.once('listening', () => {
    auth = betterAuth({
      baseURL: `http://127.0.0.1:${app.server.address().port}`,
      secret: SECRET,
      database: memoryAdapter({ user: [], session: [], account: [], verification: [] }),
      emailAndPassword: { enabled: true },
      user: { additionalFields: { role: { type: 'string', defaultValue: 'USER', input: false } } },
      telemetry: { enabled: false }
    })
  })

  async function requireRole (request, reply) {
    const session = await auth.api.getSession({ headers: fromNodeHeaders(request.headers) })
    if (session?.user.role !== 'USER') return reply.code(session ? 403 : 401).send()
  }

  app.post('/api/auth/sign-up/email', (request) => auth.api.signUpEmail({ body: request.body, asResponse: true }))
  app.get('/hello', { onRequest: requireRole }, hello)
  return app
}
