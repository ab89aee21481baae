import type * as Jose from 'jose'
import type * as OpenId from 'openid-client'
import { RequestError } from '../../errors/refusals.js'
import { plainOriginOf } from '../../oauth/addresses.js'
import type { Claims } from '../../oauth/claims.js'
import { discover, onceDiscovered } from '../../oauth/discovery.js'
import { issuerOf, isTemplate, tenantOf } from '../../oauth/issuer.js'
import { withEachKey } from '../../oauth/key-set.js'
import { safeEndpoint } from '../../oauth/provider.js'
import { ASYMMETRIC_ALGORITHMS, remoteKeys } from '../../oauth/remote-keys.js'
import { Connection, type Libraries, unverifiedClaims } from './connection.js'
import { endSessionUrl } from './end-session.js'
import { failureOf, loginFailed, refreshFailureOf } from './failures.js'
import type { ProviderSettings } from './options.js'
import { userInfoOf } from './user-info.js'

/** What one login attempt is bound to. */
export interface Challenge {
  readonly state: string
  readonly nonce: string
  readonly verifier: string
  readonly redirectUri: string
}

export interface Tokens {
  readonly accessToken: string
  readonly refreshToken: string | undefined
  readonly idToken: string | undefined
  /** Both are missing if the provider names no lifetime. */
  readonly refreshAt: number | undefined
  readonly expiresAt: number | undefined
}

export interface Grant {
  readonly tokens: Tokens
  readonly scope: string
  readonly issuer: string
  /** The same, where the provider has an issuer for each tenant. */
  readonly tenantIssuer: string | undefined
  readonly idClaims: OpenId.IDToken
  readonly userInfo: Claims
  /** Those of the access token, if it has the claim and is verified to be this user's and this client's. */
  accessTokenRoles (): Promise<string[] | undefined>
}

export interface LogoutToken {
  readonly claims: Jose.JWTPayload
  readonly tenantIssuer: string | undefined
}

const REFRESH_MARGIN_MS = 30_000
const MAX_LOGOUT_TOKEN_AGE_SECONDS = 600
const CLOCK_TOLERANCE_SECONDS = 30

function tokensOf (answer: OpenId.TokenEndpointResponse, previous?: Tokens): Tokens {
  const lifeMs = answer.expires_in === undefined ? undefined : answer.expires_in * 1000
  return {
    accessToken: answer.access_token,
    refreshToken: answer.refresh_token ?? previous?.refreshToken,
    idToken: previous?.idToken ?? answer.id_token,
    refreshAt: lifeMs === undefined ? undefined : Date.now() + lifeMs - Math.min(REFRESH_MARGIN_MS, lifeMs / 2),
    expiresAt: lifeMs === undefined ? undefined : Date.now() + lifeMs
  }
}

/**
 * Okta has the user's login as `sub`, and their id as `uid`. Keycloak may name no user, which is safe in a token that
 * came with that user's ID token. Providers have four names for the client.
 */
function isIssuedTo (claims: Claims, subject: string, clientId: string): boolean {
  const client = claims.azp ?? claims.client_id ?? claims.cid ?? claims.appid
  const isOfUser = claims.sub === subject || (claims.uid ?? claims.sub ?? subject) === subject
  return isOfUser && [client ?? claims.aud].flat().includes(clientId)
}

/** Everything that is said to one provider. It throws an AuthenticationError for a refusal, and a 503 for an outage. */
export class ProviderClient {
  readonly settings: ProviderSettings
  readonly #libraries: Libraries
  readonly #timeoutMs: number
  readonly #keys: Jose.JWTVerifyGetKey
  readonly #connection = onceDiscovered(() => this.#connect())

  constructor (settings: ProviderSettings, libraries: Libraries, timeoutMs: number) {
    this.settings = settings
    this.#libraries = libraries
    this.#timeoutMs = timeoutMs
    const jwksUri = async (): Promise<string | undefined> => (await this.#connection()).metadata.jwks_uri
    this.#keys = remoteKeys(libraries.jose, jwksUri, timeoutMs, plainOriginOf(settings))
  }

  newChallenge (redirectUri: string): Challenge {
    const { openid } = this.#libraries
    return {
      state: openid.randomState(),
      nonce: openid.randomNonce(),
      verifier: openid.randomPKCECodeVerifier(),
      redirectUri
    }
  }

  authorizationUrl (
    { state, nonce, verifier, redirectUri }: Challenge,
    parameters = this.settings.parameters
  ): Promise<string> {
    const { scope } = this.settings
    return this.#ask([], async (openid, { configuration }) => safeEndpoint(openid.buildAuthorizationUrl(configuration, {
      ...parameters,
      scope,
      state,
      nonce,
      redirect_uri: redirectUri,
      code_challenge: await openid.calculatePKCECodeChallenge(verifier),
      code_challenge_method: 'S256'
    })))
  }

  /** `query` is that of the callback. */
  redeem (query: URLSearchParams, challenge: Challenge): Promise<Grant> {
    return this.#ask([query.get('code'), challenge.verifier], async (openid, connection) => {
      const { jose } = this.#libraries
      const { settings } = this
      const expected = connection.metadata.issuer
      const answer = await this.#exchangeCode(connection, query, challenge)
      // openid-client checks the claims, and would take TLS for the signature.
      await withEachKey(jose, this.#keys, (key) =>
        jose.compactVerify(answer.id_token as string, key, { algorithms: ASYMMETRIC_ALGORITHMS })
      )
      const idClaims = answer.claims() as OpenId.IDToken
      const issuer = issuerOf(expected, idClaims)
      if (issuer === undefined) throw loginFailed('the ID token has another issuer')
      if (!settings.isOfTenants(idClaims)) throw loginFailed('the user is of another tenant')
      return {
        tokens: tokensOf(answer),
        scope: answer.scope ?? settings.scope,
        issuer,
        tenantIssuer: isTemplate(expected) ? issuer : undefined,
        idClaims,
        userInfo: await userInfoOf(openid, connection, settings, answer.access_token, idClaims),
        accessTokenRoles: () => this.#rolesIn(answer.access_token, idClaims)
      }
    })
  }

  refresh (tokens: Tokens): Promise<Tokens> {
    return this.#ask([tokens.refreshToken], async (openid, connection) => {
      const first = unverifiedClaims(this.#libraries.jose, tokens.idToken)
      if (!this.settings.isOfTenants(first)) throw loginFailed('the user is of another tenant')
      const answer = await connection.askForTokens((configuration) =>
        openid.refreshTokenGrant(configuration, tokens.refreshToken as string)
      )
      const latest = answer.claims() ?? first
      const expected = connection.metadata.issuer
      if (latest.sub !== first.sub || issuerOf(expected, latest) !== issuerOf(expected, first)) {
        throw loginFailed('the new tokens are those of another user')
      }
      return tokensOf(answer, tokens)
    }, refreshFailureOf)
  }

  /** Gives nothing for a provider that has no such endpoint. */
  endSessionUrl (idToken: string | undefined, returnTo: string): Promise<string | undefined> {
    const idClaims = unverifiedClaims(this.#libraries.jose, idToken)
    const logout = { clientId: this.settings.clientId, returnTo, idToken, idClaims }
    return this.#ask([idToken], async (_openid, { metadata }) => endSessionUrl(metadata, logout))
  }

  /** Many providers follow the specification's first edition, which has no `exp`. The age is bounded all the same. */
  verifyLogoutToken (token: string): Promise<LogoutToken> {
    return this.#ask([token], async (_openid, { metadata: { issuer: expected } }) => {
      const claims = await this.#verify(token, {
        audience: this.settings.clientId,
        requiredClaims: ['jti', 'events'],
        maxTokenAge: MAX_LOGOUT_TOKEN_AGE_SECONDS
      })
      // A logout token need not repeat its tenant.
      const issuer = issuerOf(expected, { tid: tenantOf(expected, claims.iss), ...claims })
      if (issuer === undefined) throw loginFailed('the logout token has another issuer')
      return { claims, tenantIssuer: isTemplate(expected) ? issuer : undefined }
    })
  }

  #exchangeCode (
    connection: Connection,
    query: URLSearchParams,
    { state, nonce, verifier, redirectUri }: Challenge
  ): ReturnType<typeof OpenId.authorizationCodeGrant> {
    const { max_age: maxAge } = this.settings.parameters ?? {}
    const checks = {
      expectedState: state,
      expectedNonce: nonce,
      pkceCodeVerifier: verifier,
      maxAge: maxAge === undefined ? undefined : Number(maxAge)
    }
    const expected = connection.metadata.issuer
    const isOurs = (iss: string): boolean => iss === expected || tenantOf(expected, iss) !== undefined
    return connection.askForTokens((configuration, issuer) => {
      // RFC 9207's parameter tells providers apart, for which any of this one's issuers will do.
      const parameters = [...query].map(([name, value]) => [name, name === 'iss' && isOurs(value) ? issuer : value])
      const callback = new URL(`${redirectUri}?${new URLSearchParams(parameters as Array<[string, string]>)}`)
      return this.#libraries.openid.authorizationCodeGrant(configuration, callback, checks)
    })
  }

  async #rolesIn (accessToken: string, { iss, sub }: OpenId.IDToken): Promise<string[] | undefined> {
    const { roles, clientId } = this.settings
    // Many are not ours to verify, and would have the keys fetched again for nothing.
    if (roles?.read(unverifiedClaims(this.#libraries.jose, accessToken)) === undefined) return undefined
    try {
      const claims = await this.#verify(accessToken, { issuer: iss, requiredClaims: ['exp'] })
      return isIssuedTo(claims, sub, clientId) ? roles.read(claims) : undefined
    } catch (error) {
      if (error instanceof RequestError) throw error
      return undefined
    }
  }

  async #verify (token: string, checks: Jose.JWTVerifyOptions): Promise<Jose.JWTPayload> {
    const { jose } = this.#libraries
    const options = { ...checks, algorithms: ASYMMETRIC_ALGORITHMS, clockTolerance: CLOCK_TOLERANCE_SECONDS }
    return (await withEachKey(jose, this.#keys, (key) => jose.jwtVerify(token, key, options))).payload
  }

  async #ask<T> (
    secrets: readonly unknown[],
    work: (openid: typeof OpenId, connection: Connection) => Promise<T>,
    classify = failureOf
  ): Promise<T> {
    try {
      return await work(this.#libraries.openid, await this.#connection())
    } catch (error) {
      throw classify(error, [...secrets, this.settings.clientSecret])
    }
  }

  async #connect (): Promise<Connection> {
    const metadata = await discover(this.#libraries.openid, this.settings, this.#timeoutMs / 1000)
    return new Connection(metadata, this.settings, this.#libraries, this.#timeoutMs)
  }
}
