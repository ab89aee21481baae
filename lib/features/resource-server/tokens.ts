// What JWTs and opaque tokens have in common: their options, and the user that their claims describe.
import type { AuthenticationResult } from '../../../types/authentication.js'
import type { AccessTokenOptions, ClaimsValidator } from '../../../types/resource-server.js'
import { isUsername } from '../../authentication/credentials.js'
import { invalidOption } from '../../errors/configuration.js'
import { AuthenticationError } from '../../errors/refusals.js'
import { multiFactorAcrOf, proofsOfClaims } from '../../oauth/assurance.js'
import { rolesClaim, type RolesClaim, scopeAuthorities } from '../../oauth/claims.js'
import type { NoteMissing } from '../../oauth/missing-claims.js'
import { DEFAULT_TIMEOUT_SECONDS } from '../../oauth/provider.js'
import { passesAll } from '../../oauth/validators.js'
import { expectInteger, expectKeys, expectNumber, expectText, expectTexts } from '../../support/expect.js'
import { frozenJson, isPlainObject } from '../../support/plain-data.js'
import type { InTime } from '../../support/time-limit.js'
import { claimOfOtherKind } from './token-kind.js'

export type Claims = Readonly<Record<string, unknown>> & { readonly exp: number }

/** Gives the claims of a token that is the provider's, and in force. */
export type ClaimsSource = (token: string) => Promise<Claims>

/** `jwt()` or `opaqueToken()`, with its options checked. The provider is not called before the first token. */
export interface TokenFormat {
  readonly audience: readonly string[]
  readonly multiFactorAcr: readonly string[]
  /** Loads the libraries, once all that the configurer is told is known. */
  load (settings: ClaimSettings): Promise<ClaimsSource>
}

export type TokenVerifier = (
  token: string
) => Promise<{ readonly user: AuthenticationResult, readonly expiresAt: number }>

export interface ClaimSettings {
  audienceClaim?: string
  nameClaim?: string
  roles?: RolesClaim
  readonly validators: ClaimsValidator[]
}

export interface TokenRules {
  readonly audience: string[]
  readonly multiFactorAcr: string[]
  readonly toleranceSeconds: number
  readonly timeoutSeconds: number
}

export const COMMON_OPTIONS = [
  'issuer',
  'discoveryUri',
  'allowInsecureDiscoveryUri',
  'audience',
  'audienceClaim',
  'validate',
  'nameClaim',
  'authoritiesClaim',
  'multiFactorAcr',
  'clockToleranceSeconds',
  'timeoutSeconds'
]

/** `reason` is for hooks and the log, and must hold nothing from the token. */
export const invalidToken = (reason: string): AuthenticationError =>
  new AuthenticationError(`The access token is not valid: ${reason}`, { code: 'FST_SEC_INVALID_TOKEN' })

export const failedClaim = (claim: string): AuthenticationError => invalidToken(`its "${claim}" claim failed the check`)

export function rulesOf (options: AccessTokenOptions, what: string): TokenRules {
  const { audience, clockToleranceSeconds = 0, timeoutSeconds = DEFAULT_TIMEOUT_SECONDS } = options
  if (audience === undefined) {
    throw invalidOption(
      `${what} has no audience, so it would accept tokens that are meant for other services.`,
      "set audience to this API's name at the provider."
    )
  }
  return {
    audience: expectTexts([audience].flat(), `the audience of ${what}`),
    multiFactorAcr: multiFactorAcrOf(options, what),
    toleranceSeconds: expectNumber(clockToleranceSeconds, 'clockToleranceSeconds', 0),
    timeoutSeconds: expectInteger(timeoutSeconds, 'timeoutSeconds', 1)
  }
}

function rolesClaimOf (option: NonNullable<AccessTokenOptions['authoritiesClaim']>): RolesClaim {
  if (!isPlainObject(option)) return rolesClaim(option as string | readonly string[])
  const { claim, prefix } = expectKeys(option, ['claim', 'prefix'], 'authoritiesClaim')
  return rolesClaim(claim, prefix)
}

export const claimNamesOf = (
  { audienceClaim, nameClaim, authoritiesClaim }: AccessTokenOptions
): Omit<ClaimSettings, 'validators'> => ({
  ...audienceClaim !== undefined && { audienceClaim: expectText(audienceClaim, 'audienceClaim') },
  ...nameClaim !== undefined && { nameClaim: expectText(nameClaim, 'nameClaim') },
  ...authoritiesClaim !== undefined && { roles: rolesClaimOf(authoritiesClaim) }
})

export async function tokenVerifier (
  format: TokenFormat,
  settings: ClaimSettings,
  inTime: InTime,
  noteMissing: NoteMissing
): Promise<TokenVerifier> {
  const { audienceClaim = 'aud', nameClaim, roles, validators } = settings
  const claimsOf = await format.load(settings)

  function nameIn (claims: Claims): string {
    // Introspection may give no subject for a client's own token.
    const name = nameClaim === undefined ? claims.sub ?? claims.client_id : claims[nameClaim]
    if (isUsername(name)) return name
    if (nameClaim !== undefined && name === undefined) noteMissing(nameClaim, claims)
    throw failedClaim(nameClaim ?? 'sub')
  }

  function rolesIn (claims: Claims): string[] {
    const found = roles?.read(claims)
    if (roles && !found) noteMissing(roles.name, claims)
    return found ?? []
  }

  return async (token) => {
    const claims = frozenJson(await claimsOf(token))
    const meantFor = [claims[audienceClaim]].flat()
    if (!format.audience.some((name) => meantFor.includes(name))) throw failedClaim(audienceClaim)
    const telltale = claimOfOtherKind(claims, audienceClaim)
    if (telltale !== undefined) throw failedClaim(telltale)
    const name = nameIn(claims)
    if (!await passesAll(validators, claims, inTime)) throw invalidToken('validate refused its claims')
    const authorities = [...scopeAuthorities(claims.scope ?? claims.scp), ...rolesIn(claims)]
    const proofs = proofsOfClaims(claims, format.multiFactorAcr)
    return { user: { name, authorities, principal: claims, ...proofs }, expiresAt: claims.exp * 1000 }
  }
}
