import type { Filter } from '../../../types/http.js'
import { isSignedIn } from '../../authentication/authentication.js'
import { AccessDeniedError } from '../../errors/refusals.js'
import { thenWith } from '../../support/awaitable.js'
import type { Exchange } from '../../web/exchange.js'
import { step } from '../../web/filters/step.js'
import { markOf } from '../../web/marked-requests.js'
import type { Decision, RuleBook } from '../../web/rules/decide.js'
import { groundsOf } from '../../web/rules/reasons.js'

function enforce (exchange: Exchange, decision: Decision): void {
  if (decision.granted) return
  exchange.grounds = groundsOf(decision, exchange.route, exchange.request.authentication)
  throw new AccessDeniedError()
}

const enforceCheck = (exchange: Exchange, granted: boolean): void => enforce(exchange, { granted, by: 'route' })

export const authorizationFilter = (rules: RuleBook): Filter => ({
  name: 'authorization',

  onRequest: step((exchange) => {
    if (exchange.claimedBy !== undefined) return
    // A chain without securityContext has no earlier filter that reads the mark.
    const marked = exchange.chain?.services.sessions ? undefined : markOf(exchange.request)?.user
    if (marked && !isSignedIn(exchange.request.authentication)) exchange.authenticateAs(marked)
    exchange.checkPending = exchange.route?.requirement?.check !== undefined
    return thenWith(exchange, rules.decide(exchange, exchange.request.authentication), enforce)
  }),

  preHandler: step((exchange) => {
    // A claimed request skipped the rules, so it must not get past the filter that claimed it.
    if (exchange.claimedBy !== undefined) throw new AccessDeniedError()
    if (!exchange.checkPending) return
    exchange.checkPending = false
    const { request, route } = exchange
    const verdict = isSignedIn(request.authentication) && (route?.requirement?.check?.(request.authentication, request) ?? false)
    return thenWith(exchange, verdict, enforceCheck)
  })
})
