// Runs one module of ../servers in a process of its own, and answers its parent's questions.
import { executionAsyncResource } from 'node:async_hooks'
import { once } from 'node:events'

// Whether a full collection has slowed nextTick() down is chance: see docs/performance.md. Here it slows no server.
await new Promise((resolve) => process.nextTick(() => {
  globalThis.keptTick = executionAsyncResource()
  resolve()
}))

const HOST = '127.0.0.1'
const settings = JSON.parse(process.argv[3])
const module = await import(`../servers/${process.argv[2]}.js`)

const began = performance.now()
const app = await module.create(settings)
await app.ready?.()
const startMillis = performance.now() - began

const server = app.server ?? app
// A connection may lie idle while the other servers take their turns.
server.keepAliveTimeout = 600_000
await Promise.all([once(server, 'listening'), app.listen({ host: HOST, port: 0 })])
const { port } = server.address()
const origin = `http://${HOST}:${port}`

const answers = {
  usage () {
    const used = process.resourceUsage()
    return {
      micros: used.userCPUTime + used.systemCPUTime,
      switches: used.voluntaryContextSwitches + used.involuntaryContextSwitches
    }
  },
  memory () {
    globalThis.gc()
    globalThis.gc()
    const { heapUsed, external } = process.memoryUsage()
    return heapUsed + external
  }
}

process.on('message', (question) => process.send(answers[question]()))
process.on('disconnect', () => process.exit())
process.send({ port, origin, startMillis })
