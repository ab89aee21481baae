import type { FastifyRequest } from 'fastify'
import type { Credentials, UserAuthentication } from '../../../types/authentication.js'
import type { Awaitable } from '../../../types/common.js'
import { attemptedName } from '../../authentication/credentials.js'
import { providerNotFound } from '../../authentication/failures.js'
import { redact } from '../../errors/redact.js'
import { AuthenticationError, isSecurityError, type SecurityError, unavailable } from '../../errors/refusals.js'
import type { Exchange } from '../exchange.js'
import type { HttpSecurity } from '../http-security.js'
import { REMEMBER_ME_SERVICES, SECURITY_CONTEXT_REPOSITORY, SESSION_STRATEGY } from '../shared-objects.js'

export type DetailsSource = (request: FastifyRequest) => Awaitable<unknown>

export const remoteAddress: DetailsSource = (request) => ({ remoteAddress: request.ip })

/** Every way of signing in goes through here, so that each gets the same checks, hooks and log lines. */
export interface LoginFlow {
  /** Signs in for this request alone. */
  authenticate (exchange: Exchange, credentials: Credentials): Promise<UserAuthentication>
  /** Signs the session in, and offers remember-me its part. */
  login (exchange: Exchange, credentials: Credentials): Promise<UserAuthentication>
  /** Signs the session in as a user who was verified some other way. */
  establish (exchange: Exchange, authentication: UserAuthentication): Promise<UserAuthentication>
}

export const asSecurityError = (error: unknown): SecurityError =>
  isSecurityError(error) ? error : unavailable('FST_SEC_AUTHENTICATION_UNAVAILABLE', redact(error))

/** Call it in `configure`, when the shared objects are final. */
export function loginFlow (http: HttpSecurity, mechanism: string, detailsOf: DetailsSource = remoteAddress): LoginFlow {
  const { events } = http.runtime
  const manager = http.manager
  const strategy = http.getSharedObject(SESSION_STRATEGY)
  const repository = http.getSharedObject(SECURITY_CONTEXT_REPOSITORY)
  const rememberMe = http.getSharedObject(REMEMBER_ME_SERVICES)

  async function check ({ request }: Exchange, credentials: Credentials): Promise<UserAuthentication> {
    if (!manager) throw providerNotFound()
    return await manager.attempt({ ...credentials, details: credentials.details ?? await detailsOf(request) })
  }

  async function keep ({ request, reply, session }: Exchange, authentication: UserAuthentication): Promise<UserAuthentication> {
    await strategy?.onAuthentication(authentication, request, reply)
    await repository?.save(authentication, request, reply)
    await session?.renewAfterLogin()
    return authentication
  }

  async function report (exchange: Exchange, username: string | undefined, steps: () => Promise<UserAuthentication>): Promise<UserAuthentication> {
    try {
      const authentication = await steps()
      exchange.authenticateAs(authentication)
      events.loginSucceeded(authentication, mechanism, exchange)
      return authentication
    } catch (thrown) {
      const error = asSecurityError(thrown)
      events.loginFailed(error, username, mechanism, exchange)
      throw error
    }
  }

  return {
    authenticate: (exchange, credentials) => report(exchange, attemptedName(credentials), () => check(exchange, credentials)),

    establish: (exchange, authentication) => report(exchange, authentication.name, () => keep(exchange, authentication)),

    login: (exchange, credentials) => report(exchange, attemptedName(credentials), async () => {
      const { request, reply } = exchange
      try {
        const authentication = await keep(exchange, await check(exchange, credentials))
        await rememberMe?.loginSuccess(request, reply, authentication)
        return authentication
      } catch (error) {
        if (error instanceof AuthenticationError) await rememberMe?.loginFail(request, reply)
        throw error
      }
    })
  }
}
