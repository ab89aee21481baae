import { randomBytes } from 'node:crypto'
import build from './app.js'
import { listenAsProvider } from './provider.js'

const { issuer, register } = await listenAsProvider()
const client = { issuer, clientId: 'example', clientSecret: randomBytes(32).toString('hex') }

const app = await build(client, { logger: { level: 'warn' } })
const address = await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 3000) })

await register({
  client_id: client.clientId,
  client_secret: client.clientSecret,
  redirect_uris: [`${address}/login/oauth2/code/local`],
  post_logout_redirect_uris: [`${address}/`],
  backchannel_logout_uri: `${address}/logout/connect/back-channel/local`,
  backchannel_logout_session_required: true
})
console.log(`Open ${address}/account, and give any name. The name admin gets the role ADMIN.`)
