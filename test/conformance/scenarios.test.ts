import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import securityPlugin from 'fastify-security'
import t from 'tap'
import { bare, listen } from '../helpers/app.js'
import { configurerFor } from './configurer.mjs'
import { differences, play } from './replay.mjs'

const folder = join(import.meta.dirname, 'scenarios')

for (const file of readdirSync(folder).sort()) {
  t.test(file, async (t) => {
    const scenario = JSON.parse(readFileSync(join(folder, file), 'utf8'))
    const app = bare(t, { trustProxy: '127.0.0.1' })
    await app.register(securityPlugin, configurerFor(scenario))
    app.get('/test/csrf', async (request) => request.csrfToken())
    app.all('/*', async ({ method, url, authentication }) => ({
      method,
      path: url.split('?')[0],
      name: authentication?.name ?? null,
      authorities: [...authentication?.authorities ?? []].sort(),
      anonymous: authentication?.anonymous ?? false
    }))
    t.strictSame(differences(scenario, await play(scenario, await listen(app))), [])
  })
}
