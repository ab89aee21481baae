import type { UserAuthentication } from '../../../types/authentication.js'
import type { Filter, RememberMeServices } from '../../../types/http.js'
import type { LoginPipeline, Mechanism } from '../../../types/login.js'
import { toAuthentication } from '../../authentication/authentication.js'
import { NO_PROOFS } from '../../authentication/factors.js'
import type { Exchange } from '../../chain/exchange.js'
import { step } from '../../chain/filters/step.js'
import { AuthenticationError } from '../../errors/refusals.js'
import { SECOND_FACTOR_REQUIRED } from '../../http/send.js'
import { NOBODY_TO_SIGN_IN } from '../../login/pipeline.js'
import { isActivity } from '../../sessions/policy.js'

/** `mayApply` spares most requests a promise. */
export function rememberMeFilter (
  login: LoginPipeline, mechanism: Mechanism, services: RememberMeServices, mayApply: (exchange: Exchange) => boolean
): Filter {
  async function autoLogin ({ request, reply, runtime: { inTime } }: Exchange): Promise<void> {
    let isCookieRefused = false
    async function verify (): Promise<UserAuthentication> {
      try {
        const remembered = await inTime('autoLogin()', services.autoLogin(request, reply), services)
        if (remembered) return toAuthentication(remembered, { ...NO_PROOFS, rememberMe: true })
      } catch (error) {
        // An outage says nothing about the cookie, which therefore stays.
        isCookieRefused = error instanceof AuthenticationError
        throw error
      }
      throw NOBODY_TO_SIGN_IN
    }

    try {
      await login.signIn(request, mechanism, verify)
    } catch (error) {
      // Also when a gate or the session cap refuses, the visitor goes on as a stranger.
      if (!(error instanceof AuthenticationError)) throw error
      if (!isCookieRefused && error.code !== SECOND_FACTOR_REQUIRED.code) return
      await inTime('loginFail()', services.loginFail(request, reply), services)
    }
  }

  return {
    name: 'rememberMe',
    onRequest: step((exchange) => {
      const { request, claimedBy, session } = exchange
      // When other credentials were refused, no cookie may sign in someone else.
      if (request.authentication || exchange.attemptedBy || exchange.owner || claimedBy !== undefined) return
      if (session?.stored?.evicted || session?.sent.ending || !mayApply(exchange)) return
      // Or an unattended tab would sign itself in again whenever its session ran out.
      return isActivity(request) ? autoLogin(exchange) : undefined
    })
  }
}
