import { fork } from 'node:child_process'
import { once } from 'node:events'
import { Agent, get } from 'node:http'

export const CONNECTIONS = 16
export const mebibytes = (bytes) => `${Math.round(bytes / 2 ** 20)} MiB`

export async function startServer (settings, heapMegabytes) {
  const child = fork(new URL('server.js', import.meta.url), [JSON.stringify(settings)], {
    execArgv: ['--expose-gc', `--max-old-space-size=${heapMegabytes}`]
  })
  const exited = once(child, 'exit')
  const answer = async () => (await Promise.race([
    once(child, 'message'),
    exited.then(([code, signal]) => { throw new Error(`The server ended with ${signal ?? code}`) })
  ]))[0]

  return {
    origin: await answer(),
    ask (question, details) {
      child.send({ question, details })
      return answer()
    },
    async stop () {
      child.kill()
      await exited
    }
  }
}

const cookiesOf = (response) => response.headers.getSetCookie().map((cookie) => cookie.split(';')[0]).join('; ')

/** Signs in through the form, and gives each user's name and cookie. */
export async function signIn ({ origin }, count) {
  const users = []
  for (let index = 0; index < count; index++) {
    const username = `user${index}`
    const page = await fetch(`${origin}/login`)
    const [, _csrf] = /name="_csrf"[^>]* value="([^"]+)"/.exec(await page.text())
    const body = new URLSearchParams({ username, password: 'password', _csrf })
    const response = await fetch(`${origin}/login`, {
      method: 'POST',
      body,
      redirect: 'manual',
      headers: { cookie: cookiesOf(page) }
    })
    await response.arrayBuffer()
    users.push({ username, cookie: cookiesOf(response) })
  }
  return users
}

/**
 * Sends `count` GET requests over kept-alive connections, and gives the milliseconds of each.
 * Any answer but 200 fails the run.
 */
export async function load ({ origin }, path, count, headersOf = () => ({})) {
  const agent = new Agent({ keepAlive: true })
  const { hostname, port } = new URL(origin)
  const send = (headers) => new Promise((resolve, reject) => {
    get({ hostname, port, path, agent, headers }, (response) => {
      if (response.statusCode !== 200) reject(new Error(`${path} answered ${response.statusCode}`))
      response.on('end', resolve).on('error', reject).resume()
    }).on('error', reject)
  })

  let sent = 0
  const latencies = []
  try {
    await Promise.all(Array.from({ length: CONNECTIONS }, async () => {
      while (sent < count) {
        const began = performance.now()
        await send(headersOf(sent++))
        latencies.push(performance.now() - began)
      }
    }))
    return latencies
  } finally {
    agent.destroy()
  }
}
