import { RequestError } from '../../../errors/refusals.js'
import commonjs from '../../../support/commonjs.cjs'
import { sameSecret } from '../../../support/constant-time.js'
import type { EncodingScheme } from '../scheme.js'

const { bcrypt } = commonjs

/** Spring's defaults. Its oldest versions read no other prefix. */
const OURS = { cost: 10, minor: 'a' } as const

/** A few seconds' work. Each step doubles it. */
const MAX_COST = 16

/** bcrypt reads no further into a password. */
export const BCRYPT_MAX_BYTES = 72

export const PASSWORD_TOO_LONG = 'FST_SEC_PASSWORD_TOO_LONG'

const FORMAT = /^\$2[aby]\$\d\d\$[./A-Za-z0-9]{53}$/

/** The spare bits that end the salt and the hash must be zero, as every implementation writes them. */
const ALPHABET = './ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789'
const hasNoSpareBits = (body: string): boolean =>
  ALPHABET.indexOf(body.charAt(28)) % 16 === 0 && ALPHABET.indexOf(body.charAt(59)) % 4 === 0

const newSalt = (): string => bcrypt.genSaltSync(OURS.cost, OURS.minor)

const costOf = (body: string): number => Number(body.slice(4, 6))

export const bcryptScheme: EncodingScheme = {
  slow: true,
  isWellFormed: (body) => FORMAT.test(body) && costOf(body) >= 4 && hasNoSpareBits(body),
  isTooCostly: (body) => costOf(body) > MAX_COST,
  workload: (body) => `bcrypt ${costOf(body)}`,

  // Within 72 bytes the three prefixes are one algorithm, and the library knows no $2y$.
  async matches (raw, body) {
    const hashed = await bcrypt.hash(Buffer.from(raw).subarray(0, BCRYPT_MAX_BYTES), `$2b${body.slice(3, 29)}`)
    return sameSecret(hashed.slice(3), body.slice(3))
  },

  async encode (raw) {
    if (Buffer.byteLength(raw) > BCRYPT_MAX_BYTES) {
      throw new RequestError(
        400,
        PASSWORD_TOO_LONG,
        `The password is longer than ${BCRYPT_MAX_BYTES} bytes. Choose a shorter one.`
      )
    }
    return await bcrypt.hash(raw, newSalt())
  },

  isWeakerThanOurs: (body) => costOf(body) < OURS.cost,
  decoy: () => newSalt() + '.'.repeat(31)
}
