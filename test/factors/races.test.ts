// One request is stopped at each of its calls to a store in turn, while something else happens.
import { PassThrough } from 'node:stream'
import { memoryAccountStore, memoryStore } from 'fastify-security'
import t from 'tap'
import { clock, gate, JSON_ONLY, SECRET, start } from '../helpers/app.js'
import { authenticator, creationOptions, ORIGIN, registerPasskey, signInByPasskey } from '../helpers/authenticator.js'
import { client, signedIn } from '../helpers/client.js'
import { codeOf, enrol, enrolled, giveCode, held, postJson } from '../helpers/factors.js'

const configure = (http) => http.formLogin().and().rememberMe().alwaysRemember().and().webAuthn().and()
  .multiFactor().trustDevices(1)
const open = (t, options, more) => start(t, { baseUrl: ORIGIN, secret: SECRET, configure, ...options }, more)

/** The request, with its token fetched, ready to be sent. */
async function prepared (browser, url, payload) {
  const headers = { ...JSON_ONLY, 'content-type': 'application/json', 'x-csrf-token': await browser.token() }
  return () => browser.send({ method: 'POST', url, headers, payload })
}

const pausing = (store, pause) => Object.fromEntries(Object.entries(store).map(([name, member]) => [
  name,
  typeof member === 'function' ? async (...given) => { await pause(); return member.apply(store, given) } : member
]))

/** `setUp` gives the request, what interferes, and what must hold afterwards. */
async function atEachCall (t, setUp) {
  const pass = clock(t)
  for (let at = 1; ; at++) {
    const stop = gate()
    let calls = -Infinity
    const pause = () => ++calls === at && stop.pass()
    const stores = { store: pausing(memoryStore(), pause), accountStore: pausing(memoryAccountStore(), pause) }
    const app = await open(t, stores)
    // Another process, which does not wait for this one's turns.
    const { request, interfere, check } = await setUp(app, await open(t, stores))
    calls = 0
    const answer = request()
    if (!await Promise.race([stop.reached.then(() => true), answer.then(() => false)])) return t.ok(at > 5)
    pass(1)
    const hasInterfered = await interfere().then(() => true, () => false)
    pass(1)
    stop.open()
    await check(await answer, hasInterfered, `at call ${at}`)
  }
}

const confirmation = async (browser) =>
  prepared(browser, '/account/totp/confirm', { code: codeOf((await postJson(browser, '/account/totp')).json().secret) })

t.test('a passkey in flight does not survive an enrolment', (t) => atEachCall(t, async (app, other) => {
  const [thief, owner, key] = [await signedIn(app), await signedIn(other), authenticator()]
  const publicKey = { label: 'x', credential: key.create(await creationOptions(thief)) }
  return {
    request: await prepared(thief, '/webauthn/register', { publicKey }),
    interfere: () => enrol(owner),
    async check (_answer, hasEnrolled, when) {
      t.equal((await signInByPasskey(client(app), key)).statusCode, hasEnrolled ? 401 : 200, when)
    }
  }
}))

t.test('an app in flight does not survive a first passkey', (t) => atEachCall(t, async (app, other) => {
  const [thief, owner] = [await signedIn(app), await signedIn(other)]
  return {
    request: await confirmation(thief),
    interfere: () => registerPasskey(owner),
    async check ({ statusCode }, hasPasskey, when) {
      const isHeld = await (await signedIn(app)).whoami() === 401
      t.strictSame([statusCode === 200, isHeld], [!hasPasskey, !hasPasskey], when)
    }
  }
}))

t.test('a revocation ends a session that is enrolling', (t) => atEachCall(t, async (app, other) => {
  const browser = await signedIn(app)
  return {
    request: await confirmation(browser),
    interfere: () => other.security.sessions.revoke('alice'),
    check: async (_answer, _done, when) => t.equal(await browser.whoami(), 401, when)
  }
}))

t.test('a revoked second step leaves no session, cookie or trust', (t) => atEachCall(t, async (app, other) => {
  const { recoveryCodes: [code] } = await enrolled(app)
  const browser = await held(app)
  return {
    request: await prepared(browser, '/login/second-factor', { code, trustDevice: true }),
    interfere: () => other.security.sessions.revoke('alice'),
    async check (_answer, _done, when) {
      t.equal(await browser.whoami(), 401, when)
      await browser.login()
      t.equal(await browser.whoami(), 401, when)
    }
  }
}))

t.test('a session that ends while its request\'s body arrives changes nothing', async (t) => {
  for (const url of ['/account/totp/remove', '/account/recovery-codes', '/webauthn/register/options']) {
    const reading = gate()
    const routes = (app) => app.addHook('preParsing', async (request) => {
      if (request.url === url) reading.pass()
    })
    const app = await open(t, {}, { routes })
    const { browser: owner, recoveryCodes } = await enrolled(app)
    const thief = await held(app)
    await giveCode(thief, recoveryCodes[0])
    const body = new PassThrough()
    const answer = (await prepared(thief, url, body))()
    await reading.reached
    await enrol(owner)
    body.end('{}')
    t.equal((await answer).statusCode, 401, url)
  }
})
