import type { Credentials } from '../../../types/authentication.js'
import type { Filter } from '../../../types/http.js'
import type { Mechanism } from '../../../types/login.js'
import type { Exchange } from '../../chain/exchange.js'
import { step } from '../../chain/filters/step.js'
import { AuthenticationError, RequestError } from '../../errors/refusals.js'
import type { Refusal } from '../../http/send.js'
import type { HeaderLogin } from '../../login/header-login.js'

// The answers of RFC 6750, section 3. Their texts are fixed, so that nothing from a token can reach them.

export const INVALID_REQUEST: Refusal = {
  statusCode: 400,
  code: 'FST_SEC_MALFORMED_BEARER',
  message: 'The Authorization header must hold one bearer token'
}
export const INVALID_TOKEN: Refusal = {
  statusCode: 401,
  code: 'FST_SEC_INVALID_TOKEN',
  message: 'The access token is not valid'
}

export type Challenges = Readonly<
  Record<'missing' | 'invalidRequest' | 'invalidToken' | 'insufficientScope' | 'insufficientAuthentication', string>
>

export function challengesOf (realm: string): Challenges {
  const missing = `Bearer realm="${realm.replace(/["\\]/g, '\\$&')}"`
  const naming = (error: string, description: string): string =>
    `${missing}, error="${error}", error_description="${description}"`
  return {
    missing,
    invalidRequest: naming('invalid_request', INVALID_REQUEST.message),
    invalidToken: naming('invalid_token', INVALID_TOKEN.message),
    insufficientScope: naming('insufficient_scope', 'The access token does not allow this request'),
    insufficientAuthentication: naming('insufficient_user_authentication', 'A newer or a stronger login is required')
  }
}

/** RFC 9470, section 3: what the client is to pass on to the provider. */
export const stepUpChallenge = (
  { insufficientAuthentication }: Challenges,
  acrValues: readonly string[],
  maxAgeSeconds: number | undefined
): string => [
  insufficientAuthentication,
  ...acrValues.length > 0 ? [`acr_values="${acrValues.join(' ')}"`] : [],
  ...maxAgeSeconds === undefined ? [] : [`max_age="${Math.floor(maxAgeSeconds)}"`]
].join(', ')

export interface BearerSettings {
  readonly mechanism: Mechanism
  readonly signIn: HeaderLogin
  readonly challenges: Challenges
  refuseToken (exchange: Exchange, error: AuthenticationError): Promise<void>
}

export function credentialsOf (header: string): Credentials {
  const [, token] = /^bearer +(\S+)$/i.exec(header) ?? []
  if (token === undefined) {
    throw new RequestError(INVALID_REQUEST.statusCode, INVALID_REQUEST.code, INVALID_REQUEST.message)
  }
  return { kind: 'bearer', token }
}

export function bearerTokenFilter ({ mechanism, signIn, challenges, refuseToken }: BearerSettings): Filter {
  async function answer (exchange: Exchange, check: unknown): Promise<void> {
    try {
      await check
    } catch (error) {
      if (error instanceof RequestError && error.code === INVALID_REQUEST.code) {
        exchange.reply.header('www-authenticate', challenges.invalidRequest)
      }
      // An answer may call the 404 handler, which runs the preHandler hooks: a login or logout must not go ahead there.
      exchange.claimedBy = undefined
      if (!(error instanceof AuthenticationError)) throw error
      await refuseToken(exchange, error)
    }
  }

  return {
    name: 'bearerToken',
    // Unlike Basic, it checks the requests of login and logout too, since the header has kept their session from
    // loading.
    onRequest: step((exchange) => {
      if (exchange.owner !== mechanism) return
      // Whoever an earlier filter named does not count, whatever comes of the token.
      exchange.authenticateAs(null)
      const check = signIn(exchange, exchange.request.headers.authorization ?? '')
      if (check) return answer(exchange, check)
    })
  }
}
