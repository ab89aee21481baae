// What a provider's `auth_time`, `amr` and `acr` say about a login.
import type { Proofs } from '../../types/authentication.js'
import { invalidOption } from '../errors/configuration.js'
import { expectTexts } from '../support/expect.js'
import type { Claims } from './claims.js'

/** Microsoft's word for two factors, which it sends in either claim. */
const MULTIPLE_AUTHN = 'http://schemas.microsoft.com/claims/multipleauthn'

/** `phr` and `phrh` are not among them: a key that resists phishing may be the only factor. */
const MULTI_FACTOR_CLASSES: readonly unknown[] = [
  'https://refeds.org/profile/mfa',
  'http://schemas.openid.net/pape/policies/2007/06/multi-factor',
  'http://schemas.openid.net/pape/policies/2007/06/multi-factor-physical',
  'urn:okta:loa:2fa:any',
  MULTIPLE_AUTHN
]

const MULTI_FACTOR_METHODS = ['mfa', 'ngcmfa', MULTIPLE_AUTHN]

/** RFC 8176's methods, by what the user knows, has and is. Entra ID's `rsa` may be a service's key, and is none. */
const KINDS_OF_METHOD = [
  ['pwd', 'pin', 'kba'],
  ['otp', 'sms', 'tel', 'hwk', 'swk', 'sc', 'pop'],
  ['face', 'fpt', 'iris', 'retina', 'vbm']
]

/** A time further ahead is no clock's error, and would keep a token fresh until then. */
const MAX_SKEW_MS = 300_000

/** Too long ago for any `maxAgeSeconds`. */
const UNDATED = 0

/** The option `multiFactorAcr`. Its values stand in a space-separated list, and between quotes in a header. */
export function multiFactorAcrOf (options: { readonly multiFactorAcr?: unknown }, owner: string): string[] {
  if (!('multiFactorAcr' in options)) return []
  const what = `multiFactorAcr of ${owner}`
  const values = expectTexts([options.multiFactorAcr].flat(), what)
  if (values.every((value) => /^[!#-[\]-~]+$/.test(value))) return values
  throw invalidOption(
    `${what} has a value that is not printable ASCII, or has a space, a quote or a backslash.`,
    "give several values as a list, such as ['silver', 'gold']."
  )
}

function saysMultiFactor ({ amr, acr }: Claims, ownClasses: readonly unknown[]): boolean {
  // Some libraries write a list of one as its member.
  const methods = [amr].flat()
  const hasAny = (wanted: readonly string[]): boolean => wanted.some((method) => methods.includes(method))
  return MULTI_FACTOR_CLASSES.includes(acr) || ownClasses.includes(acr) || hasAny(MULTI_FACTOR_METHODS) ||
    KINDS_OF_METHOD.filter(hasAny).length > 1
}

function timeOf ({ auth_time: seconds }: Claims, now: number): number | undefined {
  const isUsable = typeof seconds === 'number' && seconds > 0 && seconds * 1000 <= now + MAX_SKEW_MS
  return isUsable ? Math.min(Math.floor(seconds * 1000), now) : undefined
}

/** `claims` must be a signed token's or an introspection's. `iat` does not count, since a refresh renews it. */
export function proofsOfClaims (claims: Claims, multiFactorAcr: readonly string[]): Proofs {
  const now = Date.now()
  const time = timeOf(claims, now)
  return {
    factors: { provider: time ?? now },
    multiFactorAt: saysMultiFactor(claims, multiFactorAcr) ? time ?? UNDATED : undefined,
    undatedFactors: time === undefined ? ['provider'] : undefined
  }
}
