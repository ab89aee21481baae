import t from 'tap'
import { assertionBy, authenticator, creationOptions, postPasskey, registerPasskey } from '../helpers/authenticator.js'
import { client, signedIn } from '../helpers/client.js'
import { enrolled, factorsOf, held, postJson } from '../helpers/factors.js'
import { startApp, withCodes } from './setup.js'

const ODD = [null, true, 0, -1, '', ' ', '=', 'é', '\0', 'AAAA', 'A'.repeat(70_000), [], [[]], {}, { toString: 1 }]

function seeded (seed) {
  let state = seed
  return (limit) => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0
    return Math.floor(state / 2 ** 32 * limit)
  }
}

/** Changes one of the fields, which are binary, so that it no longer stands for the same bytes. */
function mutated (credential, fields, below) {
  const copy = structuredClone(credential)
  const field = fields[below(fields.length)]
  const holder = field in copy ? copy : copy.response
  const bytes = Buffer.from(holder[field], 'base64url')
  const at = below(bytes.length)
  const flipped = bytes.map((byte, index) => index === at ? byte ^ 1 << below(8) : byte)
  holder[field] = [
    ODD[below(ODD.length)],
    Buffer.from(flipped).toString('base64url'),
    bytes.subarray(0, at).toString('base64url'),
    Buffer.from(JSON.stringify(ODD[below(ODD.length)])).toString('base64url')
  ][below(4)]
  return copy
}

t.test('no changed assertion passes, and none is a 500', async (t) => {
  const below = seeded(16)
  const app = await startApp(t, withCodes)
  const { browser: owner } = await enrolled(app)
  const keys = []
  for (const algorithm of ['EdDSA', 'RS256']) keys.push(await registerPasskey(owner, authenticator({ algorithm })))
  const targets = [
    [client(app), '/login/webauthn'],
    [await held(app), '/login/second-factor'],
    [owner, '/login/confirm']
  ]

  const statuses = new Set()
  for (let round = 0; round < 300; round++) {
    const [browser, url] = targets[round % targets.length]
    const right = await assertionBy(browser, keys[below(keys.length)])
    const wrong = mutated(right, ['id', 'clientDataJSON', 'authenticatorData', 'signature'], below)
    statuses.add((await postJson(browser, url, wrong)).statusCode)
  }
  for (const [browser, url] of targets) {
    for (const odd of ODD) {
      for (const body of [{ credential: odd }, { response: odd }, { id: keys[0].id, response: odd }, [odd]]) {
        statuses.add((await postJson(browser, url, body)).statusCode)
      }
    }
  }
  t.strictSame([...statuses], [401])
  t.strictSame(await factorsOf(owner), ['password', 'totp'])
  t.strictSame(app.logs.filter(({ level }) => level >= 50), [])
})

t.test('a changed registration is added or a 400', async (t) => {
  const below = seeded(61)
  const app = await startApp(t)
  let browser = await signedIn(app)
  const statuses = new Set()
  for (let round = 0; round < 200; round++) {
    const right = authenticator().create(await creationOptions(browser))
    const { statusCode } = await postPasskey(browser, mutated(right, ['clientDataJSON', 'attestationObject'], below))
    statuses.add(statusCode)
    // Without attestation nothing signs a registration, so some changes pass.
    if (statusCode !== 200) continue
    await app.security.accounts.resetFactors('alice')
    browser = await signedIn(app)
  }
  t.strictSame([...statuses].sort(), [200, 400])

  for (const odd of ODD) {
    const body = { id: odd, label: odd, publicKey: odd, anyAccount: odd }
    for (const path of ['', '/rename', '/remove']) {
      t.match(String((await postJson(browser, `/webauthn/register${path}`, body)).statusCode), /^40[03]$/)
    }
    t.equal((await postJson(browser, '/webauthn/authenticate/options', body)).statusCode, 200)
  }
})
