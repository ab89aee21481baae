import { randomBytes } from 'node:crypto'
import argon2 from 'argon2'
import type { EncodingScheme } from '../scheme.js'

/** OWASP's minimum for argon2id: 19 MiB, two passes, one lane. */
const COST = { memoryCost: 19456, timeCost: 2, parallelism: 1 }

const FORMAT = /^\$argon2(?:id|i|d)\$(?:v=\d+\$)?((?:[mtp]=[1-9]\d*,){2}[mtp]=[1-9]\d*)\$[A-Za-z0-9+/]{11,}\$[A-Za-z0-9+/]{6,}$/

const parameter = (body: string, name: 'm' | 't' | 'p'): number => Number(new RegExp(`[$,]${name}=(\\d+)`).exec(body)?.[1])
const randomField = (bytes: number): string => randomBytes(bytes).toString('base64').replace(/=+$/, '')

export const argon2Scheme: EncodingScheme = {
  slow: true,
  isWellFormed: (body) => FORMAT.test(body) && parameter(body, 't') > 0 && parameter(body, 'm') >= 8 * parameter(body, 'p'),
  matches: (raw, body) => argon2.verify(body, raw),
  encode: (raw) => argon2.hash(raw, { type: argon2.argon2id, ...COST }),
  isWeakerThanOurs: (body) => !body.startsWith('$argon2id$') || parameter(body, 'm') < COST.memoryCost || parameter(body, 't') < COST.timeCost,
  decoy: () => `$argon2id$v=19$m=${COST.memoryCost},t=${COST.timeCost},p=${COST.parallelism}$${randomField(16)}$${randomField(32)}`
}
