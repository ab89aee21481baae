import type { InjectOptions } from 'fastify'
import type { Authentication } from '../../types/authentication.js'
import type { ExplainRequest, Explanation } from '../../types/report.js'
import { toAuthentication } from '../authentication/authentication.js'
import { satisfies } from '../authorization/satisfies.js'
import type { SecurityError } from '../errors/refusals.js'
import { expectKeys, expectText } from '../support/expect.js'
import type { Exchange } from '../web/exchange.js'
import type { FilterChainProxy } from '../web/filter-chain-proxy.js'
import { injectMarked } from '../web/marked-requests.js'
import { anyMatches } from '../web/matchers/matcher.js'
import { isOwnEndpoint } from '../web/routes/endpoints.js'
import { groundsOf } from '../web/rules/reasons.js'
import type { Runtime } from '../web/runtime.js'

/** Sends a request as far as the firewall, so that the real router reads it, and asks the rules there. */
export async function explain (proxy: FilterChainProxy, { fastify }: Runtime, asked: ExplainRequest): Promise<Explanation> {
  const { method = 'GET', url, authentication, headers, remoteAddress, body } =
    expectKeys(asked, ['method', 'url', 'authentication', 'headers', 'remoteAddress', 'body'], 'The argument of explain()')
  const user = !authentication || ('anonymous' in authentication && authentication.anonymous) ? undefined : toAuthentication(authentication)
  const options = { method: expectText(method, 'The method').toUpperCase(), url: expectText(url, 'The url'), headers, remoteAddress } as InjectOptions

  let explanation: Promise<Explanation> | undefined
  const { statusCode } = await injectMarked(fastify, options, {
    intercept (exchange, rejection) {
      exchange.request.body = body
      explanation = judge(proxy, exchange, user, rejection)
      const finish = (): void => { exchange.reply.hijack().raw.end() }
      explanation.then(finish, finish)
    }
  })
  return await explanation ?? { granted: false, chain: null, rule: null, reason: `Fastify or an earlier plugin answers ${statusCode} before any rule is asked.` }
}

async function judge (proxy: FilterChainProxy, exchange: Exchange, user: Authentication | undefined, rejection: SecurityError | undefined): Promise<Explanation> {
  const { chain, route, request } = exchange
  if (rejection) return { granted: false, chain: null, rule: 'firewall', reason: rejection.message, ...exchange.grounds }
  if (!chain?.services.rules) {
    return { granted: true, chain: null, rule: null, reason: anyMatches(proxy.ignored, exchange) ? 'web.ignoring() takes the request.' : 'The request is outside every chain.' }
  }
  if (route && isOwnEndpoint(route)) return { granted: true, chain: chain.name, rule: null, reason: 'The plugin answers this endpoint, for anyone.' }

  const authentication = request.authentication = user ?? chain.services.anonymous ?? null
  let decision = await chain.services.rules.decide(exchange, authentication)
  if (decision.granted && route?.requirement && !await satisfies(route.requirement, authentication, request)) decision = { granted: false, by: 'route' }
  return { granted: decision.granted, chain: chain.name, ...groundsOf(decision, route, authentication) }
}
