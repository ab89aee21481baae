import { sameSecret } from '../../../support/constant-time.js'
import type { Scheme } from '../scheme.js'

export const noopScheme: Scheme = {
  slow: false,
  isWellFormed: (body) => body !== '',
  matches: async (raw, body) => sameSecret(raw, body)
}
