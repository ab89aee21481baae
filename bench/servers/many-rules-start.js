// Starts many-rules.js, and prints the CPU time and the heap that this took, apart from the imports.
import { create } from './many-rules.js'

const settings = JSON.parse(process.argv[2])
if (!settings.bare) await import('../../dist/lib/index.js')

async function millisOf (work) {
  const before = process.cpuUsage()
  await work()
  const { user, system } = process.cpuUsage(before)
  return (user + system) / 1000
}

let app
const ready = await millisOf(async () => {
  app = await create(settings)
  await app.ready()
})
globalThis.gc()
const heap = process.memoryUsage().heapUsed
const report = settings.report ? await millisOf(() => app.security.report()) : undefined
console.log(JSON.stringify({ ready, heap, report }))
await app.close()
