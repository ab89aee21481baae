import Fastify from 'fastify'
import { addAreas, hello } from './common.js'

export function create ({ routes = 0 }) {
  const app = Fastify()
  app.get('/hello', hello)
  app.post('/notes', hello)
  addAreas(app, routes)
  return app
}
