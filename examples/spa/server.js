import build from './app.js'

const app = await build({ logger: { level: 'warn' } })
const address = await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 3000) })
console.log(`Open ${address}/, and sign in as alice (alice-password).`)
