import { join } from 'node:path'
import build from './app.js'

const file = process.env.DATABASE ?? join(import.meta.dirname, 'example.db')
const app = await build({ file, logger: { level: 'warn' } })
const address = await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 3000) })
console.log(`Open ${address}/account, and sign in as alice (alice-password) or admin (admin-password).`)
