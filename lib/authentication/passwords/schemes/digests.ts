import { createHash, hash } from 'node:crypto'
import { sameSecret } from '../../../support/constant-time.js'
import type { Scheme } from '../scheme.js'

/** An optional `{salt}`, then the digest of the password and that salt, braces included, in lower-case hex. */
export function digestScheme (algorithm: string, hexLength: number): Scheme {
  const format = new RegExp(`^(?:\\{[^}]*\\})?[0-9a-f]{${hexLength}}$`)
  return {
    slow: false,
    isWellFormed: (body) => format.test(body),
    matches: async (raw, body) => sameSecret(hash(algorithm, raw + body.slice(0, -hexLength), 'hex'), body.slice(-hexLength))
  }
}

const SALT_BYTES = 8
const ROUNDS = 1024

/** Spring's StandardPasswordEncoder. Its rounds take about a millisecond, less than handing each to a thread would. */
export const iteratedSha256Scheme: Scheme = {
  slow: false,
  isWellFormed: (body) => /^[0-9a-f]{80}$/i.test(body),
  workload: () => 'sha256',

  async matches (raw, body) {
    const bytes = Buffer.from(body, 'hex')
    let digest = createHash('sha256').update(bytes.subarray(0, SALT_BYTES)).update(raw).digest()
    for (let round = 1; round < ROUNDS; round++) digest = hash('sha256', digest, 'buffer')
    return sameSecret(digest, bytes.subarray(SALT_BYTES))
  }
}
