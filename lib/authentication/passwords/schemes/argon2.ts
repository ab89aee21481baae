import { randomBytes } from 'node:crypto'
import commonjs from '../../../support/commonjs.cjs'
import { type EncodingScheme, MAX_MEMORY, MAX_MEMORY_PASSES } from '../scheme.js'

const { argon2 } = commonjs

/** OWASP's minimum for argon2id: 19 MiB, two passes, one lane. */
const COST = { memoryCost: 19456, timeCost: 2, parallelism: 1 }

/** Each lane is a thread, started anew four times in every pass. */
const MAX_LANES = 64
const MAX_PASSES = 256

const FORMAT =
  /^\$argon2(?:id|i|d)\$(?:v=(?:16|19)\$)?((?:[mtp]=[1-9]\d*,){2}[mtp]=[1-9]\d*)\$[A-Za-z0-9+/]{11,1024}\$[A-Za-z0-9+/]{6,1024}$/

const parameter = (body: string, name: 'm' | 't' | 'p'): number =>
  Number(new RegExp(`[$,]${name}=(\\d+)`).exec(body)?.[1])
const field = (bytes: Buffer): string => bytes.toString('base64').replace(/=+$/, '')

/** Spring reads the parameters in this order only, so the library is not left to choose. */
const format = (salt: Buffer, key: Buffer): string =>
  `$argon2id$v=19$m=${COST.memoryCost},t=${COST.timeCost},p=${COST.parallelism}$${field(salt)}$${field(key)}`

export const argon2Scheme: EncodingScheme = {
  slow: true,
  isWellFormed: (body) =>
    FORMAT.test(body) && parameter(body, 't') > 0 && parameter(body, 'm') >= 8 * parameter(body, 'p'),

  isTooCostly (body) {
    const memory = parameter(body, 'm') * 1024
    const passes = parameter(body, 't')
    return (
      memory > MAX_MEMORY ||
      memory * passes > MAX_MEMORY_PASSES ||
      passes > MAX_PASSES ||
      parameter(body, 'p') > MAX_LANES
    )
  },

  workload: (body) => [body.split('$')[1], parameter(body, 'm'), parameter(body, 't'), parameter(body, 'p')].join(' '),
  matches: (raw, body) => argon2.verify(body, raw),

  async encode (raw) {
    const salt = randomBytes(16)
    return format(salt, await argon2.hash(raw, { type: argon2.argon2id, ...COST, salt, raw: true }))
  },

  isWeakerThanOurs: (body) =>
    !body.startsWith('$argon2id$') || parameter(body, 'm') < COST.memoryCost || parameter(body, 't') < COST.timeCost,
  decoy: () => format(randomBytes(16), randomBytes(32))
}
