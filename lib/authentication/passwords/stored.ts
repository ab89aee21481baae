import type { Scheme } from './scheme.js'
import { argon2Scheme } from './schemes/argon2.js'
import { noopScheme } from './schemes/noop.js'

const SCHEMES = new Map<string, Scheme>([
  ['argon2', argon2Scheme],
  ['noop', noopScheme]
])

/** Hashes that say what they are, and so need no `{id}`. */
const SELF_DESCRIBING = [argon2Scheme]

export interface StoredPassword {
  readonly id: string | undefined
  readonly body: string
  /** Missing when no password can match this value. */
  readonly scheme: Scheme | undefined
}

/** Reads Spring's `{id}body`. */
export function parseStored (stored: string): StoredPassword {
  const [, id, body = stored] = /^\{([^{}]*)\}(.*)$/s.exec(stored) ?? []
  const candidates = id === undefined ? SELF_DESCRIBING : [SCHEMES.get(id)]
  return { id, body, scheme: candidates.find((scheme) => scheme?.isWellFormed(body)) }
}

export const isSlowHash = (stored: string): boolean => parseStored(stored).scheme?.slow === true

export const isPlainText = (stored: string): boolean => stored.startsWith('{noop}')
