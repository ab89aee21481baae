import { fork, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:net'

const running = new Set()
process.on('exit', () => running.forEach((child) => child.kill()))
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1))

function watch (child, name) {
  running.add(child)
  const exited = once(child, 'exit').finally(() => running.delete(child))
  return {
    unlessEnded: (promise) =>
      Promise.race([
        promise,
        exited.then(([code, signal]) => {
          throw new Error(`${name} ended with ${signal ?? code}`)
        })
      ]),
    async stop () {
      child.kill()
      await exited
    }
  }
}

/** Starts a module of ../servers. Options for Node, such as `--cpu-prof`, are passed on to it. */
export async function startServer (name, settings = {}) {
  const child = fork(new URL('child.js', import.meta.url), [name, JSON.stringify(settings)], {
    execArgv: [...process.execArgv, '--expose-gc'],
    env: { ...process.env, NODE_ENV: 'production' }
  })
  const { unlessEnded } = watch(child, name)
  const answer = async () => (await unlessEnded(once(child, 'message')))[0]
  return {
    ...await answer(),
    ask (question) {
      child.send(question)
      return answer()
    },
    // Unlike a signal, this lets the process write its profile.
    async stop () {
      if (!child.connected) return
      child.disconnect()
      await once(child, 'exit')
    }
  }
}

export const hasRedis = () => spawnSync('redis-server', ['--version']).status === 0

export async function freePort () {
  const probe = createServer().listen(0, '127.0.0.1')
  await once(probe, 'listening')
  const { port } = probe.address()
  await once(probe.close(), 'close')
  return port
}

export async function startRedis () {
  const port = await freePort()
  const child = spawn('redis-server', ['--bind', '127.0.0.1', '--port', `${port}`, '--save', ''], {
    stdio: ['ignore', 'pipe', 'inherit']
  })
  const { unlessEnded, stop } = watch(child, 'redis-server')
  let log = ''
  await unlessEnded(new Promise((resolve) => child.stdout.on('data', (chunk) => {
    log += chunk
    if (/ready to accept connections/i.test(log)) resolve()
  })))
  return { url: `redis://127.0.0.1:${port}`, stop }
}
