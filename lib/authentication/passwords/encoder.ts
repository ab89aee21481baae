import type { PasswordEncoder } from '../../../types/authentication.js'
import { expectKeys, expectMethods, expectOneOf } from '../../support/expect.js'
import { argon2Scheme } from './schemes/argon2.js'
import { parseStored } from './stored.js'

export interface PasswordEncoderOptions {
  /** The scheme of new hashes. All known schemes are read. */
  encodeWith?: 'argon2'
}

export const PLAIN_TEXT_WARNING = 'A password is stored as plain text ({noop}). Fix: store the result of passwordEncoder().encode(password).'

/** The decoy of each encoder that we made. Being listed also tells ours from an application's. */
const decoys = new WeakMap<PasswordEncoder, string>()

export function passwordEncoder (options: PasswordEncoderOptions = {}): PasswordEncoder {
  const { encodeWith = 'argon2' } = expectKeys(options, ['encodeWith'], 'The argument of passwordEncoder()')
  const tag = `{${expectOneOf(encodeWith, ['argon2'], 'encodeWith')}}`
  const ours = argon2Scheme

  const encoder: PasswordEncoder = {
    encode: async (raw) => tag + await ours.encode(raw),

    async matches (raw, stored) {
      if (typeof raw !== 'string' || raw === '' || typeof stored !== 'string') return false
      const { scheme, body } = parseStored(stored)
      return await scheme?.matches(raw, body) ?? false
    },

    needsUpgrade (stored) {
      const { scheme, body } = parseStored(stored)
      return scheme !== ours || !stored.startsWith(tag) || ours.isWeakerThanOurs(body)
    }
  }
  decoys.set(encoder, tag + ours.decoy())
  return encoder
}

export const builtInDecoy = (encoder: PasswordEncoder): string | undefined => decoys.get(encoder)

export const expectEncoder = (encoder: PasswordEncoder): PasswordEncoder =>
  expectMethods(encoder, ['encode', 'matches', 'needsUpgrade'], 'A password encoder')

/** Why no password can match a stored value. Only our own encoder's formats are known. */
export function storedPasswordProblem (encoder: PasswordEncoder, stored: string): { problem: string, remedy: string } | undefined {
  const { id, scheme } = parseStored(stored)
  if (scheme || !decoys.has(encoder)) return undefined
  return {
    problem: id === undefined ? 'has no {id} tag and is no hash that we recognise.' : 'has an unknown {id} tag, or is malformed for its tag.',
    remedy: 'store the result of passwordEncoder().encode(password), which starts with {argon2}; in development, put {noop} before the plain text.'
  }
}
