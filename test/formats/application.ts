// The application that writes the fixtures, and later opens them. Stored logins name its chains by their matchers and
// its sources by their order, so add to it and change nothing.
import { strictEqual } from 'node:assert'
import { bare, JSON_ONLY, SECRET, user } from '../helpers/app.js'
import { client } from '../helpers/client.js'
import { authorize, ISSUER } from './provider.js'

export const FIXTURES = new URL('../fixtures/formats/', import.meta.url)

export const THROTTLE = { maxFailures: 2, maxAccountFailures: 3, windowSeconds: 900 }

const GROUPS = `select g.id, g.group_name, ga.authority from groups g, group_members gm, group_authorities ga
  where gm.username = ? and g.id = ga.group_id and g.id = gm.group_id`

const OPENID = { issuer: ISSUER, clientId: 'app', clientSecret: 'client-secret', scope: 'openid offline_access' }

/** It does not find its user by her name, so a login that has lost the address cannot be revalidated. */
const byEmail = (name) => ({
  loadUserByUsername: async (email) => email === `${name}@example.com` ? user(name, { email }) : undefined
})

const customProvider = {
  supports: ({ username }) => username === 'pat',
  authenticate: async () => ({ name: 'pat', authorities: ['ROLE_PARTNER'], principal: { company: 'Acme' } })
}

function staff (auth) {
  const users = auth.parentAuthenticationManager(null).inMemoryAuthentication()
  for (const name of ['sam', 'rita', 'ted', 'tara']) users.withUser(user(name, { authorities: ['ROLE_STAFF'] }))
}

/** `library` is the package's exports, of a release or of this build. Without `redis`, the store is in `source` too. */
export async function application (t, library, { source, redis }) {
  const app = bare(t)
  const prefixes = ['']

  function common (http, prefix) {
    http.formLogin().loginPage(`${prefix}/login`).permitAll()
    http.loginThrottle().maxFailures(THROTTLE.maxFailures).maxAccountFailures(THROTTLE.maxAccountFailures)
      .windowSeconds(THROTTLE.windowSeconds)
    return http
  }

  function chain (prefix, configure, { paths = [], ...members } = {}) {
    prefixes.push(prefix)
    const match = (http) => http.requestMatchers((requests) => requests.antMatchers(`${prefix}/**`, ...paths))
    return { ...members, configure: (http) => configure(common(match(http), prefix)) }
  }

  await app.register(library.securityPlugin, {
    secret: SECRET,
    store: redis ? library.redisStore(redis) : library.sqlStore(source),
    authentication (auth) {
      auth.authenticationProvider(customProvider).userDetailsService(byEmail('dave'))
      auth.sqlAuthentication().dataSource(source).withDefaultSchema().groupAuthoritiesByUsername(GROUPS)
    },
    chains: [
      chain('/signed', (http) => http.rememberMe().and().csrf().spa()),
      chain('/table', (http) => http.rememberMe().tokenRepository(library.sqlTokenRepository(source))),
      chain('/capped', (http) => http.sessionManagement().maximumSessions(1)),
      chain('/staff', (http) => http.rememberMe(), { authentication: staff }),
      chain('/mail', (http) => http.userDetailsService(byEmail('erin')).rememberMe().persistent()),
      chain('/mapped', (http) => http.openidLogin().provider('mapped', OPENID).mapUser(({ subject }) => subject), {
        paths: ['/oauth2/authorization/mapped', '/login/oauth2/code/mapped', '/logout/connect/back-channel/mapped']
      })
    ],
    configure (http) {
      common(http, '').rememberMe().persistent()
      http.openidLogin().provider('company', OPENID).providerLogout()
    }
  })

  const { sessions } = app.security
  const open = { authorize: 'permitAll' }
  for (const prefix of prefixes) {
    app.get(`${prefix}/login`, open, async (request) => request.csrfToken().token)
    app.get(`${prefix}/data`, open, async ({ session }) => ({ data: session.basket }))
    app.put(`${prefix}/data`, open, async ({ session, body }) => { session.basket = body; return '' })
    app.get(`${prefix}/me`, async ({ authentication: { name, authorities, principal, rememberMe } }) =>
      ({ name, authorities: authorities.toSorted(), principal, rememberMe }))
    app.get(`${prefix}/sessions`, async (request) =>
      ({ own: sessions.idOf(request), all: await sessions.list(request) }))
    app.delete(`${prefix}/sessions`, async (request) => await sessions.revoke(request))
    app.get(`${prefix}/access-token`, async (request) => await request.accessToken())
  }
  return await app.ready()
}

/** A browser on the chain of a login. */
export function visitor (app, login, { cookies, address } = {}) {
  const { chain = '', name, typed = name, provider, remember = false } = login
  const browser = client(app, { cookies, remoteAddress: address })
  const token = async () => (await browser.get(`${chain}/login`)).body
  const self = {
    cookies: browser.cookies,
    visit: browser.get,
    token,
    whoami: () => browser.whoami(`${chain}/me`),
    read: async (path) => (await browser.get(chain + path, JSON_ONLY)).json(),

    async send (method, path, payload, csrf) {
      const headers = { [chain === '/signed' ? 'x-xsrf-token' : 'x-csrf-token']: csrf ?? await token() }
      return await browser.send({ method, url: chain + path, payload, headers })
    },

    /** Goes to the provider, and gives the URL that it sends the browser back to. */
    leave: async (sid) => authorize((await browser.get(`/oauth2/authorization/${provider}`)).headers.location, {
      sub: name, sid
    }),

    async attempt (password = `${name}-password`) {
      const form = { _csrf: await token(), username: typed, password, 'remember-me': remember }
      return await browser.send({ method: 'POST', url: `${chain}/login`, form })
    },

    async signIn (sid = `sid-of-${name}`) {
      await (provider ? browser.get(await self.leave(sid)) : self.attempt())
      strictEqual(await self.whoami(), name)
      return self
    }
  }
  return self
}
