import Fastify from 'fastify'
import securityPlugin, { redisStore, sqlStore } from '../../dist/lib/index.js'
import { printTable } from '../harness/figures.js'
import { hasPostgres, startPostgres } from '../harness/postgres.js'
import { hasRedis, startRedis } from '../harness/processes.js'
import { connectRedis, hello, PASSWORD, SECRET } from '../servers/common.js'

/** The SQL store's clean-up belongs to no request. */
const SWEEP = /limit 512|offset 100000/

function countCalls (driver, method, note) {
  const real = driver[method].bind(driver)
  driver[method] = (...given) => {
    if (!SWEEP.test(given[0])) note()
    return real(...given)
  }
}

const STORES = [
  {
    label: 'Redis',
    isInstalled: hasRedis,
    start: startRedis,
    async open (url, note) {
      const client = await connectRedis(url)
      countCalls(client, 'sendCommand', note)
      return { store: redisStore(client), close: () => client.close() }
    }
  },
  {
    label: 'PostgreSQL',
    isInstalled: hasPostgres,
    start: startPostgres,
    async open (connectionString, note) {
      const { default: pg } = await import('pg')
      const pool = new pg.Pool({ connectionString }).on('connect', (client) => countCalls(client, 'query', note))
      return { store: sqlStore(pool), close: () => pool.end() }
    }
  }
]

async function create (store) {
  const loadUserByUsername = (username) =>
    username === 'nobody' ? undefined : { username, password: `{noop}${PASSWORD}`, authorities: ['ROLE_USER'] }
  const app = Fastify()
  await app.register(securityPlugin, {
    store,
    secret: SECRET,
    authentication (auth) { auth.userDetailsService({ loadUserByUsername }) },
    configure (http) { http.formLogin() }
  })
  return await app.get('/hello', hello).ready()
}

const cookiesOf = (response) => Object.fromEntries(response.cookies.map(({ name, value }) => [name, value]))

/** Gives pairs of a request and its count. */
async function measure ({ start, open }) {
  let calls = 0
  const server = await start()
  const { store, close } = await open(server.url, () => calls++)
  const app = await create(store)

  async function send (request, expected) {
    calls = 0
    const response = await app.inject(request)
    const answer = response.headers.location ?? response.statusCode
    if (answer !== expected) throw new Error(`${request.url} answered ${answer}`)
    return { response, calls }
  }

  async function logIn (username, password, expected) {
    const { response: page } = await send({ url: '/login' }, 200)
    const [, _csrf] = /name="_csrf"[^>]* value="([^"]+)"/.exec(page.body)
    const headers = { 'content-type': 'application/x-www-form-urlencoded' }
    const payload = new URLSearchParams({ username, password, _csrf }).toString()
    return await send({ method: 'POST', url: '/login', cookies: cookiesOf(page), headers, payload }, expected)
  }
  const succeed = (username) => logIn(username, PASSWORD, '/')
  const fail = (username) => logIn(username, 'wrong', '/login?error')

  // Redis learns each script at its first use.
  await fail('bob')
  const cookies = cookiesOf((await succeed('bob')).response)
  const results = Object.entries({
    'Signed-in GET': await send({ url: '/hello', cookies }, 200),
    'Login page': await send({ url: '/login' }, 200),
    'First login from an address': await succeed('alice'),
    'Repeated login': await succeed('alice'),
    'Wrong password': await fail('alice'),
    'Wrong password again': await fail('alice'),
    'Unknown name': await fail('nobody'),
    'Unknown name again': await fail('nobody'),
    'Login after failures': await succeed('alice')
  })
  await app.close()
  await close()
  await server.stop()
  return results.map(([request, result]) => [request, result.calls])
}

export async function roundTrips () {
  const columns = []
  for (const each of STORES) {
    if (each.isInstalled()) columns.push({ label: each.label, counts: await measure(each) })
    else console.log(`\nSkipped ${each.label}: it is not installed.`)
  }
  printTable(
    'Round trips to the store',
    'Calls and statements at the driver, BEGIN and COMMIT included, with form login and every default on.',
    ['Request', ...columns.map(({ label }) => label)],
    (columns[0]?.counts ?? []).map(([request], row) => [request, ...columns.map(({ counts }) => counts[row][1])])
  )
}
