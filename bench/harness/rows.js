import { basic, bearer, betterAuthLogin, formLogin, passportLogin, publicKey, withCsrfToken } from './credentials.js'
import { encode, load, WAVE } from './load.js'
import { startServer } from './processes.js'

const GET = { path: '/hello' }
const PUBLIC = { path: '/public' }
const POST = {
  method: 'POST',
  path: '/notes',
  headers: { 'content-type': 'application/json' },
  body: '{"text":"hello"}'
}
const LAST_AREA = { path: '/area999/hello' }

/** What analytics, a consent banner and a load balancer leave in a browser. */
const OTHER_COOKIES = [
  '_ga=GA1.1.1873460912.1766500000',
  '_ga_4XK2M9QZ7B=GS2.1.s1766500000$o3$g1$t1766500420$j58$l0$h0',
  '_gid=GA1.2.904417735.1766500000',
  '_fbp=fb.1.1766500000123.482910573648',
  'consent=%7B%22necessary%22%3Atrue%2C%22statistics%22%3Atrue%7D',
  'visitor=6f1c2a9e-8b3d-4e57-a0c4-93d7b5e1f208',
  'route=8c1f0a7d3e5b4926',
  'locale=en-GB',
  'theme=dark',
  'timezone=Europe%2FLondon'
].join('; ')

async function loginAmongCookies (server) {
  const { cookie } = await formLogin(server)
  return { cookie: `${OTHER_COOKIES}; ${cookie}` }
}

const bare = (id, label, request, fields) => ({ id, label, request, server: 'bare', base: id, ...fields })
const ours = (id, label, fields) => ({
  id,
  label: `fastify-security: ${label}`,
  server: 'ours',
  request: GET,
  credentials: formLogin,
  base: 'bare',
  ...fields
})
const peer = (id, label, fields) => ({
  id,
  label,
  peer: true,
  server: 'passport',
  request: GET,
  credentials: passportLogin,
  base: 'bare',
  ...fields
})

/**
 * `base` is the row that a ratio refers to, `chart` the name in the chart of signed-in GETs, and `saturate` puts a row
 * under load too. A `slow` row gets that many times fewer requests, to keep the run short. Under `ownSessions` each
 * connection of a wave has a session of its own, so that no read of the store serves two requests. A row
 * `warmsSlowly` if much of its code runs once for a whole wave.
 */
export const ROWS = [
  { ...bare('bare', 'Bare Fastify', GET), chart: 'Bare Fastify', saturate: true },
  bare('bare-post', 'Bare Fastify: POST', POST),
  bare('bare-cookies', 'Bare Fastify: ten cookies', { ...GET, headers: { cookie: OTHER_COOKIES } }, { base: 'bare' }),
  bare('bare-routes', 'Bare Fastify: 1,000 routes, the last', LAST_AREA, { settings: { routes: 1000 }, base: 'bare' }),
  ours('get', 'signed-in GET with a role check', { ownSessions: true, chart: 'fastify-security', saturate: true }),
  ours('cookies', 'the same with ten other cookies', { ownSessions: true, credentials: loginAmongCookies }),
  ours('factors', 'the same with second factors and passkeys on', { ownSessions: true, settings: { factors: true } }),
  ours('public', 'public route, no cookie', { request: PUBLIC, credentials: undefined }),
  ours('post', 'signed-in POST with a CSRF token', {
    request: POST,
    credentials: withCsrfToken(formLogin),
    base: 'bare-post'
  }),
  ours('bearer', 'repeated RS256 bearer token', { settings: { publicKey }, credentials: bearer, saturate: true }),
  ours('basic', 'repeated Basic credentials, argon2 hash', { settings: { hashed: true }, credentials: basic }),
  ours('session', 'handler reads `request.session`', { request: { path: '/cart' } }),
  ours('redis', 'signed-in GET on Redis', { store: 'redis', ownSessions: true }),
  ours('postgres', 'signed-in GET on PostgreSQL', { store: 'postgres', ownSessions: true, warmsSlowly: true }),
  ours('one-rule', 'one rule, one route', { settings: { rules: 1, routes: 1 }, request: { path: '/area0/hello' } }),
  ours('rules', '1,000 rules and 1,000 routes, the last of each', {
    settings: { rules: 1000, routes: 1000 },
    request: LAST_AREA
  }),
  peer('stack', 'Passport stack on @fastify/session', { slow: 2, chart: 'Passport, @fastify/session', saturate: true }),
  peer('secure-session', 'Passport stack on @fastify/secure-session', {
    slow: 2,
    settings: { stateless: true },
    chart: 'Passport, @fastify/secure-session',
    saturate: true
  }),
  peer('connect-redis', 'Passport stack on connect-redis', { store: 'redis', ownSessions: true }),
  peer('express', 'Express with passport', {
    slow: 4,
    server: 'express',
    chart: 'Express with passport',
    saturate: true
  }),
  peer('better-auth', 'better-auth on Fastify', {
    slow: 8,
    server: 'better-auth',
    credentials: betterAuthLogin,
    chart: 'better-auth',
    saturate: true
  }),
  peer('jwt', '@fastify/jwt: RS256', {
    slow: 2,
    server: 'jwt',
    settings: { publicKey },
    credentials: bearer,
    saturate: true
  }),
  peer('jwt-cached', '@fastify/jwt: RS256, with its cache', {
    server: 'jwt',
    settings: { publicKey, cache: true },
    credentials: bearer
  })
]

/** The rows whose servers take turns, beside their bases. Many at once push each other out of the CPU's caches. */
export const SETS = [
  ['get', 'cookies', 'bare-cookies', 'factors', 'postgres'],
  ['public', 'bearer', 'basic', 'session'],
  ['post'],
  ['redis', 'connect-redis'],
  ['one-rule', 'rules', 'bare-routes'],
  ['stack', 'secure-session', 'jwt', 'jwt-cached'],
  ['express', 'better-auth']
]

/** Pairs within a set whose ratio is of interest, beside each row's to its base. */
export const COMPARISONS = [
  ['cookies', 'bare-cookies'],
  ['factors', 'get'],
  ['redis', 'connect-redis'],
  ['postgres', 'get'],
  ['rules', 'one-rule']
]

const isRefusal = (status) => [302, 401, 403].includes(status)

/** Starts a row's server, signs in, and checks that the request is refused without any one of its credentials. */
export async function startRow (row, stores = {}) {
  const server = await startServer(row.server, { ...row.settings, ...row.store && stores[row.store].settings })
  const requestWith = (credentials) =>
    encode(server, { ...row.request, headers: { ...row.request.headers, ...credentials } })
  const send = (credentials, options) =>
    load(server, requestWith(credentials), options)
      .catch((cause) => { throw new Error(`${row.label}, with [${Object.keys(credentials)}]: ${cause.message}`) })

  const credentials = await row.credentials?.(server) ?? {}
  for (const name of Object.keys(credentials)) {
    const { [name]: _left, ...others } = credentials
    await send(others, { count: 1, expected: isRefusal })
  }
  await send(credentials, { count: 1 })

  const requests = [requestWith(credentials)]
  while (row.ownSessions && requests.length < WAVE) requests.push(requestWith(await row.credentials(server)))
  return {
    ...row,
    ...server,
    requests,
    send: (options) => send(credentials, options),
    share: (count) => Math.ceil(count / (row.slow ?? 1))
  }
}
