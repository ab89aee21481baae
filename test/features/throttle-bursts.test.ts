// To save a round trip, one attempt may load its user before it has its places. That must gain a guesser nothing.
import { setImmediate } from 'node:timers/promises'
import { memoryStore } from 'fastify-security'
import t from 'tap'
import { basic, gate, start, user } from '../helpers/app.js'
import { eventually } from '../helpers/programs.js'
import { plain } from '../helpers/sql-app.js'

/** `during.lookUp(n)` runs once the nth look-up has read the user, and `during.check()` while a password is checked. */
async function setUp (t, { maxFailures = 10, store } = {}) {
  const state = { alice: user('alice'), lookUps: 0, published: [] }
  const during = { lookUp: () => setImmediate(), check () {} }
  async function loadUserByUsername () {
    const found = state.alice
    await during.lookUp(++state.lookUps)
    return found
  }
  async function matches (raw, stored) {
    await during.check()
    return plain.matches(raw, stored)
  }
  const app = await start(t, {
    store,
    authentication (auth) {
      auth.userDetailsService({ loadUserByUsername }).passwordEncoder({ ...plain, matches })
      auth.authenticationEventPublisher({
        publishAuthenticationSuccess () {},
        publishAuthenticationFailure: ({ code }) => state.published.push(code)
      })
    },
    configure: (http) => http.httpBasic().and().loginThrottle((throttle) => throttle.maxFailures(maxFailures))
  })
  const attempt = async (password) => (await app.inject({ url: '/me', headers: basic('alice', password) })).statusCode
  return { state, during, attempt }
}

t.test('a burst of guesses at one name reaches neither the user service nor the publisher', async (t) => {
  const { state, during, attempt } = await setUp(t)
  const first = gate()
  during.lookUp = (number) => number === 1 && first.pass()
  const slow = attempt('guess')
  await first.reached
  const statuses = await Promise.all(Array.from({ length: 100 }, (_, index) => attempt(`guess-${index}`)))
  first.open()
  t.strictSame([statuses.filter((status) => status === 401).length, await slow], [10, 429])
  t.equal(state.lookUps, 11)
  t.strictSame(state.published, Array(10).fill('FST_SEC_BAD_CREDENTIALS'))
})

t.test('an attempt that has waited for its place is judged by the password of now', async (t) => {
  const { state, during, attempt } = await setUp(t, { maxFailures: 1 })
  const [lookUp, check] = [gate(), gate()]
  during.lookUp = (number) => number === 1 && lookUp.pass()
  during.check = check.pass
  const waiting = attempt('alice-password')
  await lookUp.reached
  const ahead = attempt('alice-password')
  await check.reached
  lookUp.open()
  await setImmediate()

  const now = performance.now.bind(performance)
  t.capture(performance, 'now', () => now() + 2000)
  state.alice = user('alice', { password: '{noop}another' })
  check.open()
  t.strictSame([await ahead, await waiting], [200, 401])
})

t.test('a store that fails part of the way keeps none of the attempt\'s places', async (t) => {
  const real = memoryStore()
  const faults = { left: 1, swaps: 0 }
  const store = {
    ...real,
    async readValue (key) {
      if (key.startsWith('known:') && faults.left-- > 0) throw new Error('The connection was lost')
      return real.readValue(key)
    },
    swapValue (...given) {
      faults.swaps++
      return real.swapValue(...given)
    }
  }
  const { attempt } = await setUp(t, { maxFailures: 1, store })
  t.equal(await attempt('alice-password'), 503)
  await eventually(() => faults.swaps >= 6)
  t.equal(await attempt('alice-password'), 200)
})
