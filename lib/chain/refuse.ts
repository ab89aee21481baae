import type { Awaitable } from '../../types/common.js'
import type { Handler } from '../../types/http.js'
import { isSignedIn } from '../authentication/authentication.js'
import { stepUpDemandOf } from '../authorization/step-up.js'
import {
  AuthenticationError, checkBehind, isSecurityError, RequestError, type SecurityError
} from '../errors/refusals.js'
import { ACCESS_DENIED, type Refusal, UNAUTHENTICATED } from '../http/send.js'
import { ownAnswerOf } from './answers.js'
import type { Exchange, Grounds } from './exchange.js'
import { failedLoginRefusal } from './failed-logins.js'
import { sendRefusal } from './send-refusal.js'

/** Fastify would send anything else as a payload, with status 200. */
export const asError = (thrown: unknown): Error =>
  thrown instanceof Error ? thrown : new Error('Something other than an Error was thrown')

/** An application's own message may hold anything, so it stays out of the log. */
function groundsOfError (error: SecurityError): Grounds {
  const rule = checkBehind(error)
  if (rule) return { rule, reason: error.message }
  return { rule: null, reason: `A filter, a check or the handler refused the request with ${error.code}.` }
}

/** Reports a refusal, and answers it. */
export function refuse (exchange: Exchange, error: SecurityError): void {
  const { request, reply, runtime, chain } = exchange
  runtime.events.refused(error, request.authentication, exchange, {
    chain: chain?.name ?? null,
    ...(exchange.grounds ?? groundsOfError(error))
  })
  exchange.answered = false
  reply.removeHeader('location')
  if (chain?.answers.interceptors.all.some((intercept) => intercept(request, error))) return

  if (error instanceof RequestError && error.retryAfterSeconds) reply.header('retry-after', error.retryAfterSeconds)
  answer(exchange, error)?.catch((failure: unknown) => {
    if (exchange.hasReplied) request.log.error({ err: failure }, 'A handler of a refusal failed after it had replied')
    else if (failure instanceof RequestError) refuse(exchange, failure)
    else if (isSecurityError(failure)) sendRefusal(exchange.reply, plainRefusal(exchange, failure))
    else reply.send(asError(failure))
  })
}

function answer (exchange: Exchange, error: SecurityError): Promise<void> | undefined {
  const { request, reply, chain } = exchange
  const own = ownAnswerOf(error)
  if (own) return runHandler(exchange, own, undefined, () => sendRefusal(reply, error))
  const demand = stepUpDemandOf(error)
  if (demand && chain?.answers.stepUp) return chain.answers.stepUp(request, demand)
  if (chain?.answers.translate && !demand && !(error instanceof RequestError)) {
    return chain.answers.translate(request, error)
  }
  sendRefusal(reply, plainRefusal(exchange, error))
  return undefined
}

/** Whether signing in could help. A remembered user may have to prove themselves again. */
export function callsForLogin ({ request: { authentication } }: Exchange, error: SecurityError): boolean {
  if (error instanceof AuthenticationError) return true
  return checkBehind(error) !== 'csrf' && (!isSignedIn(authentication) || authentication.rememberMe)
}

/** An application's own message, or the reason for a failed login, is not for the client. */
export function plainRefusal (exchange: Exchange, error: SecurityError): Refusal {
  if (error instanceof RequestError || stepUpDemandOf(error)) return error
  if (callsForLogin(exchange, error)) return failedLoginRefusal(error) ?? UNAUTHENTICATED
  return error.code === ACCESS_DENIED.code ? ACCESS_DENIED : error
}

/** Lets an application's handler answer. If there is none, or it gives no answer, `otherwise` does. */
export async function runHandler<Subject> (
  exchange: Exchange, handler: Handler<Subject> | undefined, subject: Subject, otherwise: () => Awaitable<void>
): Promise<void> {
  const { request, reply } = exchange
  const was404 = request.is404
  const payload = await handler?.(request, reply, subject)
  if (exchange.hasReplied || request.is404 !== was404) return
  if (payload === undefined) await otherwise()
  else reply.send(payload)
}
