// An authenticator and the browser's part of WebAuthn, from the specification and without the plugin's library.
import { createHash, generateKeyPairSync, randomBytes, sign } from 'node:crypto'
import { postJson } from './factors.js'

/** For the plugin's `baseUrl`. */
export const ORIGIN = 'https://app.example.com'

const FLAGS = { present: 0x01, verified: 0x04, backupEligible: 0x08, backedUp: 0x10, hasKey: 0x40 }

const sha256 = (data) => createHash('sha256').update(data).digest()
const bytes = (text) => Buffer.from(text, 'base64url')
const text = (buffer) => buffer.toString('base64url')

function bigEndian (number, length) {
  const buffer = Buffer.alloc(length)
  buffer.writeUIntBE(number, 0, length)
  return buffer
}

function head (major, count) {
  if (count < 24) return Buffer.of(major << 5 | count)
  const length = count < 256 ? 1 : 2
  return Buffer.concat([Buffer.of(major << 5 | 23 + length), bigEndian(count, length)])
}

/** As much of RFC 8949 as WebAuthn needs. */
export function cbor (value) {
  if (typeof value === 'number') return value < 0 ? head(1, -1 - value) : head(0, value)
  if (typeof value === 'string') return Buffer.concat([head(3, Buffer.byteLength(value)), Buffer.from(value)])
  if (Buffer.isBuffer(value)) return Buffer.concat([head(2, value.length), value])
  if (Array.isArray(value)) return Buffer.concat([head(4, value.length), ...value.map(cbor)])
  const entries = value instanceof Map ? [...value] : Object.entries(value)
  return Buffer.concat([head(5, entries.length), ...entries.flat().map(cbor)])
}

const ALGORITHMS = {
  ES256: {
    generate: () => generateKeyPairSync('ec', { namedCurve: 'P-256' }),
    digest: 'sha256',
    cose: ({ x, y }) => [[1, 2], [3, -7], [-1, 1], [-2, bytes(x)], [-3, bytes(y)]]
  },
  EdDSA: {
    generate: () => generateKeyPairSync('ed25519'),
    digest: null,
    cose: ({ x }) => [[1, 1], [3, -8], [-1, 6], [-2, bytes(x)]]
  },
  RS256: {
    generate: () => generateKeyPairSync('rsa', { modulusLength: 2048 }),
    digest: 'sha256',
    cose: ({ n, e }) => [[1, 3], [3, -257], [-1, bytes(n)], [-2, bytes(e)]]
  }
}

/**
 * One passkey. `create` and `get` take the server's options, and give the JSON that a page would post.
 * Their second argument overrides, for that answer: `verifies`, `isPresent`, `origin`, `rpId`, `count`, `clientData`,
 * and for `create` also `fmt` and `attStmt`. With `counts: false` it is a synced passkey, whose counter stays zero.
 */
export function authenticator ({ algorithm = 'ES256', idBytes = 32, counts = true, ...defaults } = {}) {
  const { generate, digest, cose } = ALGORITHMS[algorithm]
  const { publicKey, privateKey } = generate()
  const id = defaults.id ?? text(randomBytes(idBytes))

  function answer (type, { challenge }, ownRpId, overrides, flags = 0) {
    if (counts) self.count++
    const { verifies = true, isPresent = true, origin = ORIGIN, rpId = ownRpId, count = self.count, clientData } =
      { ...defaults, ...overrides }
    const backup = counts ? 0 : FLAGS.backupEligible | FLAGS.backedUp
    const all = flags | backup | (isPresent && FLAGS.present) | (verifies && FLAGS.verified)
    return {
      clientData: Buffer.from(JSON.stringify({ type, challenge, origin, crossOrigin: false, ...clientData })),
      authData: Buffer.concat([sha256(rpId), Buffer.of(all), bigEndian(count, 4)])
    }
  }

  const credential = (response) => ({ id, rawId: id, type: 'public-key', response, clientExtensionResults: {} })

  const self = {
    id,
    count: 0,
    userHandle: undefined,
    publicKey: cbor(new Map(cose(publicKey.export({ format: 'jwk' })))),

    create (options, { fmt = 'none', attStmt = {}, ...overrides } = {}) {
      self.userHandle = options.user.id
      const { clientData, authData } = answer('webauthn.create', options, options.rp.id, overrides, FLAGS.hasKey)
      const withKey = [authData, Buffer.alloc(16), bigEndian(bytes(id).length, 2), bytes(id), self.publicKey]
      return credential({
        clientDataJSON: text(clientData),
        attestationObject: text(cbor({ fmt, attStmt, authData: Buffer.concat(withKey) })),
        transports: ['internal', 'hybrid']
      })
    },

    get (options, overrides = {}) {
      const { clientData, authData } = answer('webauthn.get', options, options.rpId, overrides)
      return credential({
        clientDataJSON: text(clientData),
        authenticatorData: text(authData),
        signature: text(sign(digest, Buffer.concat([authData, sha256(clientData)]), privateKey)),
        userHandle: self.userHandle
      })
    }
  }
  return self
}

async function optionsAt (browser, url, body) {
  const response = await postJson(browser, url, body)
  if (response.statusCode !== 200) throw new Error(`${url} gave no options: ${response.body}`)
  return response.json()
}

export const creationOptions = (browser) => optionsAt(browser, '/webauthn/register/options')
export const requestOptions = (browser, body) => optionsAt(browser, '/webauthn/authenticate/options', body)

export const postPasskey = (browser, credential, label = 'My key') =>
  postJson(browser, '/webauthn/register', { publicKey: { credential, label } })

/** Adds a passkey to the browser's account, and gives its authenticator. */
export async function registerPasskey (browser, key = authenticator(), label = undefined) {
  const response = await postPasskey(browser, key.create(await creationOptions(browser)), label)
  if (response.statusCode !== 200) throw new Error(`The registration failed: ${response.body}`)
  return key
}

/** For /login/webauthn, /login/second-factor or /login/confirm. */
export const assertionBy = async (browser, key, overrides) => key.get(await requestOptions(browser), overrides)

/** Gives the response. It is a login, a second factor or a step-up, as the browser's state has it. */
export const signInByPasskey = async (browser, key, overrides) =>
  postJson(browser, '/login/webauthn', await assertionBy(browser, key, overrides))
