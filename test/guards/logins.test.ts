// A login or a logout stands, whatever requests were under way.
import { readFileSync } from 'node:fs'
import t from 'tap'
import { clock, JSON_ONLY, SECRET, start } from '../helpers/app.js'
import { client, signedIn } from '../helpers/client.js'

const COOKIE = 'remember-me'
const MODES = { signed: (remember) => remember, persistent: (remember) => remember.persistent() }
const remembered = (app) => signedIn(app, 'alice', undefined, { [COOKIE]: 'on' })

/** Sends a request with the cookies of now. The function that it gives has it answered, and hands the browser the reply. */
function sendLate (browser, url, headers) {
  const earlier = browser.copy()
  const sent = { ...earlier.cookies }
  return async () => {
    const response = await earlier.get(url, headers)
    for (const name of Object.keys({ ...sent, ...earlier.cookies })) {
      if (earlier.cookies[name] === undefined) delete browser.cookies[name]
      else if (earlier.cookies[name] !== sent[name]) browser.cookies[name] = earlier.cookies[name]
    }
    return response
  }
}

for (const [mode, choose] of Object.entries(MODES)) {
  const configure = (http) => http.formLogin().and().rememberMe(choose)

  t.test(`${mode}: a poll that is answered after the logout signs nobody in`, async (t) => {
    const app = await start(t, configure)
    const browser = await remembered(app)
    const copy = client(app, { cookies: { [COOKIE]: browser.cookies[COOKIE] } })
    const answer = sendLate(browser, '/poll', JSON_ONLY)
    await browser.logout()
    t.strictSame([(await answer()).statusCode, await browser.whoami()], [401, 401])
    t.equal(await copy.whoami(), mode === 'signed' ? 'alice' : 401, 'a copy without the session\'s cookie is as it was')
    await browser.login('alice', undefined, { [COOKIE]: 'on' })
    t.equal(await browser.whoami(), 'alice')
  })

  t.test(`${mode}: a logout ends the sessions that the browser's parallel requests began`, async (t) => {
    const app = await start(t, configure)
    const { cookies } = await remembered(app)
    const [browser, parallel] = [0, 1].map(() => client(app, { cookies: { [COOKIE]: cookies[COOKIE] } }))
    t.strictSame([await browser.whoami(), await parallel.whoami()], ['alice', 'alice'])
    await browser.logout()
    t.equal(await client(app, { cookies: { sessionId: parallel.cookies.sessionId } }).whoami(), 401)
  })

  t.test(`${mode}: a session that merely ran out is still remembered`, async (t) => {
    const pass = clock(t)
    const browser = await remembered(await start(t, configure))
    pass(3600)
    t.equal(await browser.whoami(), 'alice')
  })
}

t.test('a reply to the cookie from before the login leaves the new one alone', async (t) => {
  const routes = (app) => app.get('/cart', { authorize: 'permitAll' }, async ({ session }) => { session.cart = 1; return 'ok' })
  const configurers = [
    (http) => http.formLogin(),
    (http) => http.formLogin().and().csrf().spa(),
    (http) => http.formLogin().and().sessionManagement().sessionCreationPolicy('always').invalidSessionUrl('/over')
  ]
  for (const configure of configurers) {
    const app = await start(t, configure, { routes })
    for (const url of ['/page', '/login', '/csrf', '/cart']) {
      const browser = client(app)
      await browser.get('/login')
      const answer = sendLate(browser, url)
      const stale = browser.copy()
      await browser.login()
      const response = await answer()
      t.strictSame([response.cookies, await browser.whoami(), await stale.whoami()], [[], 'alice', 401], url)
    }
  }
})

t.test('a browser that never got the login\'s reply can sign in again', async (t) => {
  const pass = clock(t)
  const browser = client(await start(t, (http) => http.formLogin()))
  await browser.get('/login')
  await browser.copy().login()
  await browser.login()
  t.equal(await browser.whoami(), 'alice', 'at once')

  const later = client(await start(t, (http) => http.formLogin()))
  await later.get('/login')
  await later.copy().login()
  pass(61)
  await later.login()
  t.equal(await later.whoami(), 'alice', 'and later')
})

t.test('a leaked secret is dropped together with the remember-me key, as the manual says', async (t) => {
  const withKeys = (secret, key) => start(t, { secret, configure: (http) => http.formLogin().and().rememberMe().key(key) })
  const browser = await remembered(await withKeys(SECRET, 'the-old-key'))
  t.equal(await browser.copy(await withKeys(`${SECRET}-new`, 'the-old-key')).whoami(), 'alice')
  t.equal(await browser.copy(await withKeys(`${SECRET}-new`, 'the-new-key')).whoami(), 401)
  t.match(readFileSync(new URL('../../docs/deployment.md', import.meta.url), 'utf8'), /has leaked.*`rememberMe\(\)\.key/)
})
