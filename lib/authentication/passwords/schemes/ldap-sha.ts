import { createHash } from 'node:crypto'
import { sameSecret } from '../../../support/constant-time.js'
import type { Scheme } from '../scheme.js'

const DIGEST_BYTES = 20

const FORMAT = /^(?:\{(?:SSHA|ssha)\}[A-Za-z0-9+/]{27,}={0,2}|\{(?:SHA|sha)\}[A-Za-z0-9+/]{27}=?)$/

/** A directory's `{SSHA}` or `{SHA}`: the digest and any salt, in Base64. */
export const ldapShaScheme: Scheme = {
  slow: false,
  isWellFormed: (body) => FORMAT.test(body),

  async matches (raw, body) {
    const bytes = Buffer.from(body.slice(body.indexOf('}') + 1), 'base64')
    return sameSecret(createHash('sha1').update(raw).update(bytes.subarray(DIGEST_BYTES)).digest(), bytes.subarray(0, DIGEST_BYTES))
  }
}
