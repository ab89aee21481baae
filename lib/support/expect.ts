// Checks of arguments, for callers that no type checker watches. They never quote the value: it may be a secret.
import { ConfigurationError, invalidOption } from '../errors/configuration.js'
import { nearMiss } from './near-miss.js'

export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/

export function expectText (value: unknown, what: string): string {
  if (typeof value === 'string' && value.trim() !== '') return value
  throw invalidOption(`${what} is empty or not a string.`, 'pass a non-empty string.')
}

export function expectTexts (values: unknown, what: string): string[] {
  if (Array.isArray(values) && values.length > 0) return values.map((value) => expectText(value, `A value of ${what}`))
  throw invalidOption(`${what} has no values.`, 'pass one or more strings.')
}

/** The name of a cookie or a header. */
export function expectToken (value: unknown, what: string): string {
  if (TOKEN.test(expectText(value, what))) return value as string
  throw invalidOption(`${what} has a character that HTTP forbids in a name.`, 'use letters, digits, "-" and "_".')
}

export function expectHeaderValue (value: unknown, what: string): string {
  if (/^[\x20-\x7e]+$/.test(expectText(value, what))) return value as string
  throw invalidOption(`${what} has a character that a header cannot carry.`, 'use printable ASCII.')
}

export function expectBoolean (value: unknown, what: string): boolean {
  if (typeof value === 'boolean') return value
  throw invalidOption(`${what} is not a boolean.`, 'pass true or false.')
}

export function expectNumber (value: unknown, what: string, least: number): number {
  if (typeof value === 'number' && Number.isFinite(value) && value >= least) return value
  throw invalidOption(`${what} is not a number of at least ${least}.`, `pass ${least} or more.`)
}

export function expectInteger (value: unknown, what: string, least: number): number {
  if (Number.isSafeInteger(expectNumber(value, what, least))) return value as number
  throw invalidOption(`${what} is not a whole number.`, 'leave out the fraction.')
}

export function expectOneOf<T extends string> (value: unknown, choices: readonly T[], what: string): T {
  if (choices.includes(value as T)) return value as T
  throw invalidOption(`${what} has an unknown value.`, `pass one of ${choices.join(', ')}.`)
}

export function expectFunction<T> (value: T, what: string): T {
  if (typeof value === 'function') return value
  throw invalidOption(`${what} is not a function.`, 'pass a function.')
}

export function expectArray<T> (value: readonly T[], what: string): readonly T[] {
  if (Array.isArray(value)) return value as readonly T[]
  throw invalidOption(`${what} is not an array.`, 'pass an array.')
}

export function expectMethods<T> (value: T, methods: ReadonlyArray<keyof T & string>, what: string): T {
  const missing = methods.filter((method) => typeof value?.[method] !== 'function')
  if (missing.length === 0) return value
  throw invalidOption(`${what} lacks ${missing.join('(), ')}().`, `pass an object with ${methods.join('(), ')}().`)
}

export function expectKeys<T> (value: T, known: readonly string[], what: string): T {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    throw invalidOption(`${what} is not an object.`, `pass an object with any of ${known.join(', ')}.`)
  }
  const stranger = Object.keys(value).find((key) => !known.includes(key))
  if (stranger !== undefined) throw unknownKey(stranger, known, what)
  return value
}

/** For objects that may have members of their own: only what looks like a typo is refused. */
export function expectNoTypos (keys: readonly string[], known: readonly string[], what: string): void {
  const typo = keys.find((key) => nearMiss(key, known) !== undefined)
  if (typo !== undefined) throw unknownKey(typo, known, what)
}

function unknownKey (key: string, known: readonly string[], what: string): ConfigurationError {
  const meant = nearMiss(key, known)
  return new ConfigurationError('FST_SEC_UNKNOWN_KEY', `${what} has the unknown key "${key}".`,
    meant === undefined ? `use only ${known.join(', ')}.` : `write "${meant}".`)
}
