import assert from 'node:assert/strict'
import { test } from 'node:test'
import { browser, injectAs } from 'fastify-security/testing'
import build from './app.js'

async function start (t) {
  const app = await build()
  t.after(() => app.close())
  return app
}

test('only administrators reach /admin', async (t) => {
  const app = await start(t)
  assert.equal((await injectAs(app, { name: 'ada', roles: ['ADMIN'] }, '/admin')).statusCode, 200)
  assert.equal((await injectAs(app, { name: 'bob', roles: ['USER'] }, '/admin')).statusCode, 403)
  assert.equal((await browser(app).get('/admin')).headers.location, '/login')
})

test('a login leads back to the page that was asked for, and a logout ends it', async (t) => {
  const alice = browser(await start(t))
  await alice.get('/account')
  assert.equal((await alice.login('alice', 'alice-password')).headers.location, '/account')
  assert.match((await alice.get('/account')).body, /ROLE_USER/)
  await alice.logout()
  assert.equal((await alice.get('/account')).headers.location, '/login')
})

test('a new password needs the CSRF token, and replaces the old one', async (t) => {
  const alice = browser(await start(t))
  const form = { current: 'alice-password', next: 'a much better password' }
  await alice.login('alice', form.current)
  assert.equal((await alice.post('/account/password', { form, csrf: false })).statusCode, 403)
  assert.equal((await alice.post('/account/password', { form })).statusCode, 302)
  assert.equal((await alice.login('alice', form.current)).headers.location, '/login?error')
  assert.equal((await alice.login('alice', form.next)).headers.location, '/')
})
