import { createServer } from 'node:http'
import express from 'express'
import session from 'express-session'
import helmet from 'helmet'
import passport from 'passport'
import { SECRET } from './common.js'
import { localStrategy, users } from './local-user.js'

const hello = (_request, response) => response.json({ hello: 'world' })

function requireRole (request, response, next) {
  if (request.user?.roles.includes('USER')) next()
  else response.sendStatus(request.user ? 403 : 401)
}

export function create () {
  passport.use(localStrategy())
  passport.serializeUser((user, done) => done(null, user.username))
  passport.deserializeUser((username, done) => done(null, users.get(username)))

  const app = express()
  app.use(helmet())
  app.use(session({ secret: SECRET, resave: false, saveUninitialized: false }))
  app.use(passport.session())
  app.post('/login', express.json(), passport.authenticate('local'), hello)
  app.get('/hello', requireRole, hello)
  return createServer(app)
}
