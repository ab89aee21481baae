import type { Filter } from '../../../types/http.js'
import { isSignedIn } from '../../authentication/authentication.js'
import { AccessDeniedError } from '../../errors/refusals.js'
import { andThen } from '../../support/awaitable.js'
import { step } from '../../web/filters/step.js'
import { decide, rulesByRoute } from './decide.js'
import type { Rule } from './rules.js'

function enforce (granted: boolean): void {
  if (!granted) throw new AccessDeniedError()
}

export function authorizationFilter (rules: readonly Rule[]): Filter {
  const rulesFor = rulesByRoute(rules)
  return {
    name: 'authorization',

    onRequest: step((exchange) => {
      const { request: { authentication }, route, method, secondReading, claimedBy } = exchange
      if (claimedBy !== undefined) return
      const requirement = route?.requirement
      exchange.checkPending = requirement?.check !== undefined

      let granted = decide(rulesFor(route, method), requirement, authentication, exchange)
      if (secondReading) granted = andThen(granted, (first) => first && decide(rules, requirement, authentication, secondReading))
      return andThen(granted, enforce)
    }),

    preHandler: step((exchange) => {
      // A claimed request skipped the rules, so it must not get past the filter that claimed it.
      enforce(exchange.claimedBy === undefined)
      if (!exchange.checkPending) return
      exchange.checkPending = false
      const { request, route } = exchange
      return andThen(isSignedIn(request.authentication) && (route?.requirement?.check?.(request.authentication, request) ?? false), enforce)
    })
  }
}
