// The proofs of users whom nobody has signed in: those of explain(), injectAs() and the report's matrix.
import type { Factor, Factors, Proofs } from '../../types/authentication.js'
import { FACTORS } from '../authentication/factors.js'
import { invalidOption } from '../errors/configuration.js'
import { expectKeys, expectNumber, expectOneOf } from '../support/expect.js'
import { isPlainObject } from '../support/plain-data.js'

const givenAt = (time: number, factors: readonly Factor[]): Factors =>
  Object.fromEntries(factors.map((factor) => [factor, time]))

/** The most that these factors can prove, by default all. They never age, however long a report takes. */
export function provedForGood (factors = FACTORS): Proofs {
  const time = Number.MAX_SAFE_INTEGER
  const mayCountAsTwo = factors.includes('passkey') || factors.includes('provider')
  return { factors: givenAt(time, factors), multiFactorAt: mayCountAsTwo ? time : undefined }
}

/** A list is of proofs that were given just now. A misspelt one throws, or a test of a refusal would pass by it. */
export function givenFactors (factors: readonly Factor[] | Factors = {}): Factors {
  if (Array.isArray(factors)) return givenAt(Date.now(), factors.map((each) => expectOneOf(each, FACTORS, 'A factor')))
  if (!isPlainObject(factors)) {
    throw invalidOption('factors is no list and no object.', "pass ['password'], or { password: Date.now() }.")
  }
  for (const [factor, time] of Object.entries(expectKeys(factors, FACTORS, 'factors'))) {
    if (time !== undefined) expectNumber(time, `The time of the factor ${factor}`, 0)
  }
  return factors
}
