// Starts one module of ../servers, and prints what this process has used by the time it is ready.
const { create } = await import(`../servers/${process.argv[2]}.js`)
const app = await create(JSON.parse(process.argv[3]))
await app.ready()

const { user, system } = process.cpuUsage()
const rss = process.memoryUsage.rss()
console.log(JSON.stringify({ millis: (user + system) / 1000, rss }))
await app.close()
