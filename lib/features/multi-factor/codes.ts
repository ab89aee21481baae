// Codes as people type them, and recovery codes.
import { hash, randomInt } from 'node:crypto'
import type { FastifyRequest } from 'fastify'
import { bodyField } from '../../http/body.js'
import { CODE } from './settings.js'

const MAX_TYPED_LENGTH = 200
const RECOVERY_CODES = 10
/** No character is easily taken for another. */
const ALPHABET = 'abcdefghjkmnpqrstvwxyz23456789'
/** 117 bits, so that a fast digest will do. */
const [GROUPS, GROUP_LENGTH] = [6, 4]

const plain = (code: string): string => code.normalize('NFKC').toLowerCase().replace(/[\s\p{Pd}\p{Cf}\u2212]/gu, '')

/** Without spaces, dashes and case. A JSON number has lost its leading zeros. */
export function presentedCode (request: FastifyRequest): string | undefined {
  const given = bodyField(request, CODE)
  if (Number.isSafeInteger(given)) return String(given).padStart(6, '0')
  return typeof given === 'string' && given.length <= MAX_TYPED_LENGTH ? plain(given) || undefined : undefined
}

export const digestOfCode = (code: string): string => hash('sha256', plain(code), 'base64url')

const times = (count: number, make: () => string): string[] => Array.from({ length: count }, make)

const newGroup = (): string => times(GROUP_LENGTH, () => ALPHABET.charAt(randomInt(ALPHABET.length))).join('')

export const newRecoveryCodes = (): string[] => times(RECOVERY_CODES, () => times(GROUPS, newGroup).join('-'))
