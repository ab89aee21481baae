import { randomBytes } from 'node:crypto'
import type { UserAuthentication, UserDetails, UserDetailsService } from '../../../types/authentication.js'
import type { OpenIdIdentity, OpenIdUserMapper } from '../../../types/openid.js'
import type { ClaimsValidator } from '../../../types/resource-server.js'
import {
  authenticationOfUser, erased, type Provenance, provenanceOf, type ProviderLink, toAuthentication, vouch
} from '../../authentication/authentication.js'
import { isUsername } from '../../authentication/credentials.js'
import { statusFailure } from '../../authentication/failures.js'
import { findActiveUser } from '../../authentication/users/load-user.js'
import { proofsOfClaims } from '../../oauth/assurance.js'
import { type Claims, type RolesClaim, scopeAuthorities } from '../../oauth/claims.js'
import type { NoteMissing } from '../../oauth/missing-claims.js'
import { passesAll } from '../../oauth/validators.js'
import { frozenJson } from '../../support/plain-data.js'
import type { InTime } from '../../support/time-limit.js'
import { loginFailed } from './failures.js'
import type { Grant } from './provider-client.js'

export interface IdentitySettings {
  readonly provider: string
  /** Stands for the provider in login records, under `sourceName`. */
  readonly source: object
  readonly sourceName: string
  readonly nameClaim: string
  readonly roles: RolesClaim | undefined
  readonly multiFactorAcr: readonly string[]
  readonly validators: readonly ClaimsValidator[]
  readonly noteMissing: NoteMissing
  readonly mapUser: OpenIdUserMapper | undefined
  readonly users: UserDetailsService | undefined
  /** Those whose logins count on the chain. */
  readonly chainSources: ReadonlySet<object>
  readonly inTime: InTime
}

/** Cognito has these as strings, and "false" is truthy. */
function withBooleanFlags (claims: Claims): Claims {
  const strings = ['email_verified', 'phone_number_verified'].filter((name) => typeof claims[name] === 'string')
  return Object.freeze({ ...claims, ...Object.fromEntries(strings.map((name) => [name, claims[name] === 'true'])) })
}

function identityOf (provider: string, { issuer, idClaims, userInfo }: Grant): OpenIdIdentity {
  const { nonce, at_hash, c_hash, s_hash, ...signed } = idClaims
  // An address and the word that it is verified must come from the same answer.
  const { email, email_verified } =
    idClaims.email === undefined || idClaims.email === userInfo.email ? { ...signed, ...userInfo } : idClaims
  const claims = { ...userInfo, ...signed, email, email_verified }
  const isVerified = withBooleanFlags(claims).email_verified === true
  return frozenJson({
    provider,
    issuer,
    subject: idClaims.sub,
    email: isVerified && typeof email === 'string' ? email : undefined,
    claims
  })
}

async function rolesOf ({ roles, noteMissing }: IdentitySettings, claims: Claims, grant: Grant): Promise<string[]> {
  if (!roles) return []
  const found = roles.read(claims) ?? await grant.accessTokenRoles()
  if (!found) noteMissing(roles.name, claims)
  return found ?? []
}

/** Who is signed in by a provider's answer, and the link by which its tokens and its logout find the session. */
export async function authenticationOfGrant (
  settings: IdentitySettings,
  grant: Grant
): Promise<{ authentication: UserAuthentication, link: ProviderLink }> {
  const { provider, source, sourceName, nameClaim, validators, mapUser, inTime } = settings
  const identity = identityOf(provider, grant)
  const isValid = await passesAll(validators, withBooleanFlags(identity.claims), inTime)
  if (!isValid) throw loginFailed('validate refused its claims')
  const { sid } = grant.idClaims
  const link: ProviderLink = {
    source: sourceName,
    ...grant.tenantIssuer !== undefined && { issuer: grant.tenantIssuer },
    subject: identity.subject,
    sid: typeof sid === 'string' ? sid : undefined,
    grant: randomBytes(18).toString('base64url'),
    authorities: ['OIDC_USER', ...scopeAuthorities(grant.scope), ...await rolesOf(settings, identity.claims, grant)]
  }
  // UserInfo describes the user, and not this login.
  const proofs = proofsOfClaims(grant.idClaims, settings.multiFactorAcr)
  const linked = (user: UserAuthentication, provenance: Provenance): UserAuthentication =>
    vouch(toAuthentication(erased(user), { ...proofs, authorities: [...user.authorities, ...link.authorities] }), {
      ...provenance,
      link
    })

  if (mapUser) {
    const local = await localUser(await inTime('mapUser', mapUser(identity)), settings)
    const provenance = provenanceOf(local)
    const isOfChain = provenance !== undefined && settings.chainSources.has(provenance.source)
    return { link, authentication: linked(local, isOfChain ? provenance : { ...provenance, source }) }
  }
  const name = nameClaim === 'email' ? identity.email : identity.claims[nameClaim]
  if (!isUsername(name)) {
    if (identity.claims[nameClaim] === undefined) settings.noteMissing(nameClaim, identity.claims)
    throw loginFailed(
      nameClaim === 'email' ? 'the provider gave no verified email' : `the claim ${nameClaim} is no name`
    )
  }
  return {
    link,
    authentication: linked(toAuthentication({ name, principal: identity }), { source, issuer: identity.issuer })
  }
}

async function localUser (
  mapped: Awaited<ReturnType<OpenIdUserMapper>>,
  { users, inTime }: IdentitySettings
): Promise<UserAuthentication> {
  if (typeof mapped === 'object' && mapped !== null) {
    const failure = statusFailure(mapped as UserDetails)
    if (failure) throw failure
    return toAuthentication({ name: mapped.username, authorities: mapped.authorities, principal: mapped })
  }
  if (!isUsername(mapped)) throw loginFailed('mapUser gave no account')
  if (!users) throw new TypeError('mapUser gave a username, but the chain has no user service to load it from')
  const found = await findActiveUser(users, mapped, inTime)
  if (!found) throw loginFailed('the account that mapUser named does not exist')
  return authenticationOfUser(found.user, users, {}, found.lookupName)
}
