import type { FastifyRequest, InjectOptions } from 'fastify'
import type { Authentication, AuthenticationResult } from '../../types/authentication.js'
import type { ExplainRequest, Explanation } from '../../types/report.js'
import { isSignedIn, toAuthentication } from '../authentication/authentication.js'
import { roleAuthorities } from '../authentication/roles.js'
import { describeProofRule } from '../authorization/proof-rule.js'
import { satisfies } from '../authorization/requirement.js'
import { type Decision, proofsBehind, type RuleBook } from '../authorization/rule-book.js'
import { proofsInTheWay } from '../authorization/step-up.js'
import type { Exchange } from '../chain/exchange.js'
import { injectMarked } from '../chain/marked-requests.js'
import { groundsOf } from '../chain/reasons.js'
import type { Runtime } from '../chain/runtime.js'
import type { SecurityError } from '../errors/refusals.js'
import { anyMatches } from '../matching/matcher.js'
import { endpointOf, isOwnEndpoint } from '../routes/endpoint-routes.js'
import type { FilterChainProxy } from '../routes/filter-chain-proxy.js'
import { DEFAULT_POLICY } from '../sessions/policy.js'
import { RequestSession } from '../sessions/request-session.js'
import { expectKeys, expectText } from '../support/expect.js'
import { givenFactors } from './given-proofs.js'

/** Sends a request as far as the firewall, so that the real router reads it, and asks the rules there. */
export async function explain (
  proxy: FilterChainProxy,
  { fastify }: Runtime,
  asked: ExplainRequest
): Promise<Explanation> {
  const {
    method = 'GET',
    url,
    authentication,
    headers,
    remoteAddress,
    body
  } = expectKeys(
    asked,
    ['method', 'url', 'authentication', 'headers', 'remoteAddress', 'body'],
    'The argument of explain()'
  )
  const user =
    !authentication || ('anonymous' in authentication && authentication.anonymous) ? undefined : userOf(authentication)
  const options = {
    method: expectText(method, 'The method').toUpperCase(),
    url: expectText(url, 'The url'),
    headers,
    remoteAddress
  } as InjectOptions

  let explanation: Promise<Explanation> | undefined
  const { statusCode } = await injectMarked(fastify, options, {
    intercept (exchange, rejection) {
      exchange.request.body = body
      explanation = judge(proxy, exchange, user, rejection)
      const finish = (): void => { exchange.reply.hijack().raw.end() }
      explanation.then(finish, finish)
    }
  })
  return (
    (await explanation) ?? {
      granted: false,
      chain: null,
      rule: null,
      reason: `Fastify or an earlier plugin answers ${statusCode} before any rule is asked.`
    }
  )
}

function userOf (given: NonNullable<ExplainRequest['authentication']>): Authentication {
  const user = toAuthentication(given as AuthenticationResult, { factors: givenFactors(given.factors) })
  const roles = 'roles' in given ? given.roles : undefined
  return roles?.length
    ? toAuthentication(user, { authorities: [...user.authorities, ...roleAuthorities(roles, 'roles')] })
    : user
}

/** It is never loaded, and never stored. */
function openEmptySession (exchange: Exchange): void {
  const { chain, runtime, request, reply } = exchange
  const carrier = chain?.policy.hasSessions ? runtime.openCarrier(request, reply) : undefined
  exchange.session = carrier && new RequestSession(runtime, DEFAULT_POLICY, request, carrier)
}

/**
 * A route's check, and its handler, see the input as the schemas have left it.
 * Ajv changes it in place, and other validators give a value.
 */
function coerceInput (request: FastifyRequest): void {
  for (const [part, member] of [['params', 'params'], ['querystring', 'query'], ['body', 'body']] as const) {
    const result: unknown =
      request[member] === undefined ? undefined : request.getValidationFunction(part)?.(request[member])
    if (typeof result === 'object' && result !== null && 'value' in result) request[member] = result.value
  }
}

async function judge (
  proxy: FilterChainProxy,
  exchange: Exchange,
  user: Authentication | undefined,
  rejection: SecurityError | undefined
): Promise<Explanation> {
  const { chain, route, request } = exchange
  if (rejection) {
    return { granted: false, chain: null, rule: 'firewall', reason: rejection.message, ...exchange.grounds }
  }
  if (!chain?.policy.rules) {
    return {
      granted: true,
      chain: null,
      rule: null,
      reason: anyMatches(proxy.ignored, exchange)
        ? 'web.ignoring() takes the request.'
        : 'The request is outside every chain.'
    }
  }
  if (route && isOwnEndpoint(route)) {
    return { granted: true, chain: chain.name, rule: null, reason: 'The plugin answers this endpoint, for anyone.' }
  }

  const authentication = user ?? chain.policy.anonymous ?? null
  request.authentication = authentication
  openEmptySession(exchange)
  const { rules } = chain.policy
  const decision = await decide(exchange, rules, authentication)
  const explanation = { granted: decision.granted, chain: chain.name, ...groundsOf(decision, exchange, authentication) }
  if (decision.granted) {
    if (!route || !endpointOf(route)?.needsLogin || isSignedIn(authentication)) return explanation
    return { granted: false, chain: chain.name, rule: null, reason: 'The plugin answers this endpoint, for users.' }
  }

  const unmet = await proofsInTheWay(proofsBehind(decision, exchange), authentication, async (standIn) =>
    (await decide(exchange, rules, standIn)).granted)
  if (!unmet) return explanation
  const lacking = unmet.flatMap(describeProofRule).join(' and ')
  return { ...explanation, reason: `${explanation.reason} Only a proof is missing: ${lacking}.`, needsStepUp: true }
}

async function decide (exchange: Exchange, rules: RuleBook, authentication: Authentication | null): Promise<Decision> {
  const { request, requirement } = exchange
  const first = await rules.decide(exchange, authentication)
  if (!first.granted) return first
  coerceInput(request)
  const changes = exchange.reader.reread(exchange)
  const refusal = changes && await rules.refusalOf(changes, exchange, authentication)
  if (refusal) return refusal
  return requirement && !await satisfies(requirement, authentication, request) ? { granted: false, by: 'route' } : first
}
