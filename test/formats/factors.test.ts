// An account's second factors and a browser's cookies, as version 1 stored them.
import { readFileSync } from 'node:fs'
import { memoryAccountStore } from 'fastify-security'
import t from 'tap'
import { clock, SECRET, start } from '../helpers/app.js'
import { client } from '../helpers/client.js'
import { codeOf, giveCode, held } from '../helpers/factors.js'

const { writtenAt, secret, usedCode, unusedCode, cookies, fact } =
  JSON.parse(readFileSync(new URL('../fixtures/formats/factors-v1.json', import.meta.url), 'utf8'))

async function opened (t) {
  clock(t)((writtenAt - Date.now()) / 1000 + 60)
  const accountStore = memoryAccountStore()
  accountStore.swapFact({ source: 'default', username: 'alice' }, 'factors', undefined, JSON.stringify(fact))
  const configure = (http) => http.formLogin().and().rememberMe().and().multiFactor().trustDevices(30)
  return await start(t, { secret: SECRET, accountStore, configure })
}

const statusOf = async (app, code) => (await giveCode(await held(app), code)).statusCode

t.test('the app and the unused recovery codes work', async (t) => {
  const app = await opened(t)
  t.strictSame([await statusOf(app, codeOf(secret)), await statusOf(app, unusedCode)], [200, 200])
})

t.test('a used code stays used, and nine wrong ones stay counted', async (t) => {
  const app = await opened(t)
  t.strictSame([await statusOf(app, usedCode), await statusOf(app, unusedCode)], [401, 429])
})

t.test('the browser stays remembered, and trusted', async (t) => {
  const app = await opened(t)
  const [remembered, trusted] =
    ['remember-me', 'trusted-device'].map((name) => client(app, { cookies: { [name]: cookies[name] } }))
  await trusted.login()
  t.strictSame([await remembered.whoami(), await trusted.whoami()], ['alice', 'alice'])
})
