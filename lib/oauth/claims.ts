import { ROLE_PREFIX } from '../authentication/roles.js'
import { expectText, expectTexts } from '../support/expect.js'
import { memberOf } from '../support/plain-data.js'

export type Claims = Readonly<Record<string, unknown>>

/** A list of strings, or one string of words. */
export function wordsOf (value: unknown): string[] {
  const words: unknown = typeof value === 'string' ? value.split(' ') : value
  return Array.isArray(words) ? words.filter((word): word is string => typeof word === 'string' && word !== '') : []
}

export const scopeAuthorities = (scopes: unknown): string[] => wordsOf(scopes).map((scope) => `SCOPE_${scope}`)

export const isCognitoIdToken = (claims: Claims): boolean => claims.token_use === 'id' && 'cognito:username' in claims

export interface RolesClaim {
  readonly name: string
  /** Gives nothing if the claim is absent. */
  read (claims: Claims): string[] | undefined
}

/** Reads roles from a claim. Dots lead into objects, unless the whole text names a claim, as a URL may. */
export function rolesClaim (claim: string | readonly string[], prefix = ROLE_PREFIX): RolesClaim {
  const path =
    typeof claim === 'string'
      ? expectText(claim, 'authoritiesClaim').split('.')
      : expectTexts(claim, 'authoritiesClaim')
  if (prefix !== '') expectText(prefix, 'The prefix of authoritiesClaim')
  return {
    name: path.join('.'),
    read (claims) {
      const value =
        (typeof claim === 'string' ? memberOf(claims, claim) : undefined) ?? path.reduce(memberOf, claims as unknown)
      if (value === undefined) return undefined
      // One string is one role: split at spaces, "not ADMIN" would grant ADMIN.
      return wordsOf([value].flat()).map((role) => role.startsWith(prefix) ? role : prefix + role)
    }
  }
}
