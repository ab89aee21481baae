import type * as Client from 'openid-client'
import type { OpaqueTokenOptions } from '../../../types/resource-server.js'
import { invalidOption } from '../../errors/configuration.js'
import { expectInnerAddress, plainOriginOf } from '../../oauth/addresses.js'
import { clientAuthentication, defaultMethod } from '../../oauth/client-authentication.js'
import { discover, loadClient, onceDiscovered } from '../../oauth/discovery.js'
import { expectProviderUrl, isSafeUrl, providerUnavailable } from '../../oauth/provider.js'
import { expectKeys, expectText } from '../../support/expect.js'
import {
  type Claims, type ClaimsSource, COMMON_OPTIONS, failedClaim, invalidToken, rulesOf, type TokenFormat,
  type TokenRules
} from './tokens.js'

/** Errors by which a provider blames the token, not us. A stranger must not be able to stage an outage. */
const TOKEN_ERRORS = ['unsupported_token_type', 'invalid_token']

function checked (
  answer: Client.IntrospectionResponse,
  token: string,
  issuer: string | undefined,
  { toleranceSeconds }: TokenRules
): Claims {
  const { active, iss, exp, nbf = 0 } = answer
  const now = Date.now() / 1000
  if (!active) throw invalidToken('it is not active')
  if (issuer !== undefined && iss !== issuer) throw failedClaim('iss')
  if (typeof exp !== 'number' || exp <= now - toleranceSeconds) throw failedClaim('exp')
  if (typeof nbf !== 'number' || nbf > now + toleranceSeconds) throw failedClaim('nbf')
  // Some providers repeat an opaque token as its `jti`.
  return { ...Object.fromEntries(Object.entries(answer).filter(([, value]) => value !== token)), exp }
}

function expectEndpointSource ({ issuer, discoveryUri, introspectionUri }: OpaqueTokenOptions): void {
  if (discoveryUri !== undefined) {
    if (introspectionUri !== undefined) {
      throw invalidOption('opaqueToken() has both introspectionUri and discoveryUri.', 'remove one.')
    }
    expectText(issuer, 'The issuer of opaqueToken()')
  } else if (introspectionUri !== undefined) expectProviderUrl(introspectionUri, 'introspectionUri')
  else if (issuer !== undefined) expectProviderUrl(issuer, 'The issuer of opaqueToken()')
  else throw invalidOption('opaqueToken() names no provider.', 'set issuer or introspectionUri.')
}

export function opaqueFormat (options: OpaqueTokenOptions): TokenFormat {
  const { issuer, introspectionUri, clientId, clientSecret } = expectKeys(
    options,
    [...COMMON_OPTIONS, 'introspectionUri', 'clientId', 'clientSecret'],
    'The argument of opaqueToken()'
  )
  const rules = rulesOf(options, 'opaqueToken()')
  expectText(clientId, 'The clientId of opaqueToken()')
  expectText(clientSecret, 'The clientSecret of opaqueToken()')
  // An environment variable that was not set must not switch the check off.
  if ('issuer' in options) expectText(issuer, 'The issuer of opaqueToken()')
  expectEndpointSource(options)
  expectInnerAddress(options, 'opaqueToken()')
  const address = { ...options, issuer: issuer as string }

  async function connect (client: typeof Client): Promise<Client.Configuration> {
    const metadata = introspectionUri === undefined
      ? await discover(client, address, rules.timeoutSeconds)
      : undefined
    const uri = introspectionUri ?? metadata?.introspection_endpoint
    if (uri === undefined || !isSafeUrl(uri, plainOriginOf(address))) {
      throw new Error('The provider names no introspection_endpoint on HTTPS')
    }
    const server = { issuer: issuer ?? uri, introspection_endpoint: uri }
    const method = defaultMethod(metadata?.introspection_endpoint_auth_methods_supported)
    const configuration =
      new client.Configuration(server, clientId, undefined, clientAuthentication(client, method, clientSecret))
    configuration.timeout = rules.timeoutSeconds
    if (new URL(uri).protocol === 'http:') client.allowInsecureRequests(configuration)
    return configuration
  }

  async function load (): Promise<ClaimsSource> {
    const client = await loadClient('opaqueToken()')
    const connection = onceDiscovered(() => connect(client))

    async function introspect (token: string): Promise<Client.IntrospectionResponse> {
      try {
        return await client.tokenIntrospection(await connection(), token, { token_type_hint: 'access_token' })
      } catch (error) {
        if (error instanceof client.ResponseBodyError && error.status === 400 && TOKEN_ERRORS.includes(error.error)) {
          return { active: false }
        }
        throw providerUnavailable(error, [token, clientSecret])
      }
    }

    return async (token) => checked(await introspect(token), token, issuer, rules)
  }

  return { audience: rules.audience, multiFactorAcr: rules.multiFactorAcr, load }
}
