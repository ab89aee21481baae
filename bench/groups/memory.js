import { call, formLogin } from '../harness/credentials.js'
import { printTable, whole } from '../harness/figures.js'
import { startServer } from '../harness/processes.js'

export async function memory ({ sessions }) {
  const server = await startServer('ours')
  const cookies = []
  let next = 0
  const use = (headers) => call(`${server.origin}/hello`, { headers })
  const signInUntil = (count) => Promise.all(Array.from({ length: 8 }, async () => {
    while (next < count) {
      const headers = await formLogin(server, `user${next++}@example.com`)
      await use(headers)
      cookies.push(headers)
    }
  }))

  // The first logins pay for compiled code and whatever else is made once.
  await signInUntil(sessions)
  const before = await server.ask('memory')
  await signInUntil(2 * sessions)
  const bytes = (await server.ask('memory') - before) / sessions
  // A store that had dropped its oldest sessions would look smaller than it is.
  await use(cookies[0])
  await server.stop()

  printTable(
    'Memory per signed-in session',
    'Growth of the live heap and buffers, caches included. Each user signs in by the form, then makes one request.',
    ['Sessions', 'Bytes each'],
    [[whole(sessions), whole(bytes)]]
  )
}
