import type { KeyObject } from 'node:crypto'
import type * as Jose from 'jose'
import type { JwtOptions } from '../../../types/resource-server.js'
import { invalidOption } from '../../errors/configuration.js'
import { RequestError } from '../../errors/refusals.js'
import { expectInnerAddress, plainOriginOf } from '../../oauth/addresses.js'
import { discover, loadClient } from '../../oauth/discovery.js'
import { expectedIssuer, expectTenantsChosen, issuerOf, isTemplate, tenantFilter } from '../../oauth/issuer.js'
import { withEachKey } from '../../oauth/key-set.js'
import { expectProviderUrl } from '../../oauth/provider.js'
import { ASYMMETRIC_ALGORITHMS, remoteKeys } from '../../oauth/remote-keys.js'
import { expectKeys, expectOneOf, expectText, expectTexts } from '../../support/expect.js'
import { optionalPeer } from '../../support/optional-peer.js'
import { configuredKey, isHmac } from './configured-key.js'
import { fitsType } from './token-kind.js'
import {
  type Claims, type ClaimSettings, type ClaimsSource, COMMON_OPTIONS, failedClaim, invalidToken, rulesOf,
  type TokenFormat
} from './tokens.js'

const ALGORITHMS = [...ASYMMETRIC_ALGORITHMS, 'HS256', 'HS384', 'HS512']
const OPTIONS = [...COMMON_OPTIONS, 'tenants', 'jwksUri', 'key', 'algorithms', 'tokenType']

function algorithmsOf ({ algorithms, key }: JwtOptions): string[] {
  if (algorithms === undefined) return ASYMMETRIC_ALGORITHMS
  const names = expectTexts(algorithms, 'algorithms').map((name) => expectOneOf(name, ALGORITHMS, 'algorithms'))
  if (!names.some(isHmac) || (names.every(isHmac) && key !== undefined)) return names
  throw invalidOption(
    'jwt() allows HS algorithms beside others, or without a key.',
    'list HS algorithms alone with the secret as key, or remove them.'
  )
}

/** jose's errors carry the claims, and some of their messages quote the header, so none is passed on. */
function refusalOf ({ errors }: typeof Jose, error: unknown): Error {
  if (error instanceof RequestError) return error
  if (error instanceof errors.JWTExpired || error instanceof errors.JWTClaimValidationFailed) {
    return failedClaim(error.claim)
  }
  return invalidToken(error instanceof errors.JOSEError ? error.code : 'the key does not fit it')
}

function expectKeySource ({ issuer, key, jwksUri, discoveryUri }: JwtOptions): void {
  const given = Object.entries({ key, jwksUri, discoveryUri })
    .flatMap(([name, value]) => value === undefined ? [] : name)
  if (given.length > 1) throw invalidOption(`jwt() has both ${given[0]} and ${given[1]}.`, 'remove one.')
  if (key !== undefined || discoveryUri !== undefined) return
  expectProviderUrl(jwksUri ?? issuer, given[0] ?? 'The issuer of jwt()')
}

export function jwtFormat (options: JwtOptions): TokenFormat {
  const { issuer, jwksUri, key, tenants, tokenType } = expectKeys(options, OPTIONS, 'The argument of jwt()')
  const { audience, multiFactorAcr, toleranceSeconds, timeoutSeconds } = rulesOf(options, 'jwt()')
  const algorithms = algorithmsOf(options)
  const isOfTenants = tenantFilter(options, 'jwt()')
  let expected = expectedIssuer(expectText(issuer, 'The issuer of jwt()'))
  // An environment variable that was not set must not switch the check off.
  if ('tokenType' in options) expectText(tokenType, 'The tokenType of jwt()')
  expectKeySource(options)
  expectInnerAddress(options, 'jwt()')
  const address = { ...options, issuer }
  const fixed: KeyObject | undefined = key === undefined ? undefined : configuredKey(key, algorithms)
  const checks = { algorithms, clockTolerance: toleranceSeconds, requiredClaims: ['exp'] }

  async function keysOf (jose: typeof Jose): Promise<Jose.JWTVerifyGetKey> {
    if (fixed) return () => fixed
    const client = jwksUri === undefined ? await loadClient('jwt() without jwksUri or key') : undefined
    return remoteKeys(jose, async () => {
      if (!client) return jwksUri
      const metadata = await discover(client, address, timeoutSeconds)
      // Each of Microsoft's clouds has a template of its own.
      if (isTemplate(metadata.issuer)) expected = metadata.issuer
      return metadata.jwks_uri
    }, timeoutSeconds * 1000, plainOriginOf(address))
  }

  async function load ({ nameClaim, validators }: ClaimSettings): Promise<ClaimsSource> {
    expectTenantsChosen(issuer, tenants !== undefined || validators.length > 0, 'jwt()')
    const jose = await optionalPeer('jose', 'jwt()')
    const keys = await keysOf(jose)
    return async (token) => {
      const { payload, protectedHeader } = await withEachKey(jose, keys, (each) => jose.jwtVerify(token, each, checks))
        .catch((error: unknown) => { throw refusalOf(jose, error) })
      if (issuerOf(expected, payload) === undefined) throw failedClaim('iss')
      if (!isOfTenants(payload)) throw failedClaim('tid')
      if (!fitsType(protectedHeader.typ, tokenType)) throw invalidToken('its "typ" header failed the check')
      // A machine's token may have no subject, and is then named by another claim.
      const needsSubject = nameClaim === undefined || payload.sub !== undefined
      if (needsSubject && (typeof payload.sub !== 'string' || payload.sub === '')) throw failedClaim('sub')
      return payload as Claims
    }
  }

  return { audience, multiFactorAcr, load }
}
