import { pbkdf2 } from 'node:crypto'
import { promisify } from 'node:util'
import { sameSecret } from '../../../support/constant-time.js'
import type { Scheme } from '../scheme.js'

const KEY_BYTES = 32

const derive = promisify(pbkdf2)

/** The body is salt and key in hex. It holds no parameters: the id stands for them. */
export function pbkdf2Scheme ({ digest, rounds, saltBytes }: { digest: string, rounds: number, saltBytes: number }): Scheme {
  return {
    slow: true,
    isWellFormed: (body) => body.length === 2 * (saltBytes + KEY_BYTES) && /^[0-9a-f]+$/i.test(body),
    workload: () => `pbkdf2 ${digest} ${rounds}`,

    async matches (raw, body) {
      const bytes = Buffer.from(body, 'hex')
      return sameSecret(await derive(raw, bytes.subarray(0, saltBytes), rounds, KEY_BYTES, digest), bytes.subarray(saltBytes))
    }
  }
}
