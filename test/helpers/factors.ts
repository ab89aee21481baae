import { createHmac } from 'node:crypto'
import { JSON_ONLY } from './app.js'
import { client, signedIn } from './client.js'

const BASE32 = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567'

/** RFC 6238, without the library that the plugin uses. `steps` is from now. */
export function codeOf (secret, steps = 0) {
  const bits = [...secret].map((character) => BASE32.indexOf(character).toString(2).padStart(5, '0')).join('')
  const key = Buffer.from(bits.match(/.{8}/g).map((byte) => parseInt(byte, 2)))
  const counter = Buffer.alloc(8)
  counter.writeBigUInt64BE(BigInt(Math.floor(Date.now() / 30_000) + steps))
  const digest = createHmac('sha1', key).update(counter).digest()
  return String((digest.readUInt32BE(digest[19] & 15) & 0x7fffffff) % 1e6).padStart(6, '0')
}

/** None that the plugin could accept now. */
export function wrongCodeOf (secret) {
  const right = [-2, -1, 0, 1, 2].map((steps) => codeOf(secret, steps))
  return ['000000', '111111', '222222', '333333', '444444', '555555'].find((code) => !right.includes(code))
}

/** Posts JSON, as a script in that browser would. */
export const postJson = async (browser, url, payload = {}, method = 'POST') =>
  browser.send({ method, url, payload, headers: { ...JSON_ONLY, 'x-csrf-token': await browser.token() } })

/** Adds an app. It uses up the code of this step, and leaves `codeOf(secret, 1)`. */
export async function enrol (browser) {
  const { secret } = (await postJson(browser, '/account/totp')).json()
  const response = await postJson(browser, '/account/totp/confirm', { code: codeOf(secret) })
  if (response.statusCode !== 200) throw new Error(`The enrolment failed: ${response.body}`)
  return { secret, recoveryCodes: response.json().recoveryCodes }
}

/** A user with an app, and the browser in which they added it. */
export async function enrolled (app, ...credentials) {
  const browser = await signedIn(app, ...credentials)
  return { browser, ...await enrol(browser) }
}

/** A browser whose login waits for its second factor. */
export async function held (app, ...credentials) {
  const browser = client(app)
  await browser.login(...credentials)
  return browser
}

export const giveCode = (browser, code, more) => postJson(browser, '/login/second-factor', { code, ...more })

/** For `routes`: what the login has proved, at /factors. */
export const showFactors = (app) => app.get('/factors', async ({ authentication }) => authentication.factors)

export const factorsOf = async (browser) => Object.keys((await browser.get('/factors', JSON_ONLY)).json()).sort()
