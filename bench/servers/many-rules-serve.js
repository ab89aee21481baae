// Serves many-rules.js without any option for V8, and tells its parent how much CPU time and old space it has used.
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8'

const settings = JSON.parse(process.argv[2])
if (settings.remedy) setFlagsFromString('--no-allocation-site-pretenuring')

if (!settings.bare) await import('../../dist/lib/index.js')
const { create } = await import('./many-rules.js')
const app = await create(settings)
const origin = await app.listen({ host: '127.0.0.1', port: 0 })

process.on('message', () => {
  const { user, system } = process.cpuUsage()
  const old = getHeapSpaceStatistics().find((space) => space.space_name === 'old_space').space_used_size
  process.send({ micros: user + system, old })
})
process.on('disconnect', () => process.exit())
process.send({ origin, port: app.server.address().port })
