// Turns what the rules say into refusals.
import type { Authentication } from '../../types/authentication.js'
import type { Awaitable } from '../../types/common.js'
import { satisfies } from '../authorization/requirement.js'
import { type Decision, proofsBehind } from '../authorization/rule-book.js'
import { proofsInTheWay, stepUpRequired } from '../authorization/step-up.js'
import { AccessDeniedError } from '../errors/refusals.js'
import type { Readings } from '../matching/target.js'
import { andThen, thenWith } from '../support/awaitable.js'
import type { Exchange } from './exchange.js'
import { groundsOf } from './reasons.js'

/** No decision is no refusal. */
type Judge = (authentication: Authentication | null) => Awaitable<Decision | undefined>

/** A user who lacks only a proof is asked for it. */
function deny (exchange: Exchange, decision: Decision, judge: Judge): Awaitable<never> {
  const { request: { authentication }, runtime } = exchange
  exchange.grounds = groundsOf(decision, exchange, authentication)
  const unmet = proofsInTheWay(proofsBehind(decision, exchange), authentication, (standIn) =>
    andThen(runtime.inTime('An access check', judge(standIn)), (again) => again?.granted !== false))
  return andThen(unmet, (rules) => {
    throw rules ? stepUpRequired(rules) : new AccessDeniedError()
  })
}

function expectGranted (exchange: Exchange, decision: Decision): Awaitable<void> {
  if (!decision.granted) return deny(exchange, decision, (user) => exchange.chain?.policy.rules?.decide(exchange, user))
}

/** `decision` is that of the chain's rules on the request. */
export const enforce = (exchange: Exchange, decision: Awaitable<Decision>): Awaitable<void> =>
  thenWith(exchange, exchange.runtime.inTime('An access check', decision), expectGranted)

/** For readings that turn up after the request itself was allowed. */
export function enforceAlso (exchange: Exchange, readings: Readings): Awaitable<void> {
  const judge: Judge = (user) => exchange.chain?.policy.rules?.refusalOf(readings, exchange, user)
  const refusal = exchange.runtime.inTime('An access check', judge(exchange.request.authentication))
  return andThen(refusal, (decision) => decision && deny(exchange, decision, judge))
}

/** Judges the whole `authorize` option of the handler that is about to run, once. */
export function enforceOption (exchange: Exchange): Awaitable<void> {
  const { request, runtime } = exchange
  // A route may have called the not-found handler, whose option is then the one that counts.
  const requirement = request.is404 ? exchange.reader.notFoundRequirement(request) : exchange.requirement
  if (!requirement || requirement === exchange.satisfied) return
  exchange.requirement = requirement
  const verdict = runtime.inTime('An access check', satisfies(requirement, request.authentication, request))
  return thenWith(exchange, verdict, noteSatisfied)
}

function noteSatisfied (exchange: Exchange, granted: boolean): Awaitable<void> {
  const { requirement } = exchange
  if (!granted) {
    const judge: Judge = (user) => ({ granted: requirement?.holds(user) === true, by: 'route' })
    return deny(exchange, { granted, by: 'route' }, judge)
  }
  exchange.satisfied = requirement
}
