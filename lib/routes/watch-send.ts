import { ReadStream } from 'node:fs'
import type { FastifyInstance, FastifyReply } from 'fastify'
import { type Exchange, exchangeOf, findExchange } from '../chain/exchange.js'
import { plainRefusal, refuse } from '../chain/refuse.js'
import { AccessDeniedError, AuthenticationError } from '../errors/refusals.js'
import { headOf } from '../http/head.js'
import { sendFileIfAllowed } from './send-file.js'

/** Marks the prototype that got our `send`, which a tracer or a test may replace there. */
const SHARES_SEND = Symbol('fastify-security.sharesSend')

/** Puts our `send` before Fastify's, or before the wrapper of an earlier hook. */
export class SendWatcher {
  readonly #shared: FastifyReply['send']
  /** The prototype behind the one that has `#shared`. Its `send` is Fastify's, or an outer context's decorator. */
  #inherited: FastifyReply | undefined = undefined

  constructor () {
    const inheritedBy = this.#inheritedBy.bind(this)
    // An earlier hook may call this before there is an exchange, and its wrapper after our `send` has run.
    this.#shared = function (this: FastifyReply, payload?: unknown) {
      const isWatched = findExchange(this.request)?.isSendShared === true
      return (isWatched ? send : inheritedBy(this).send).call(this, payload)
    }
  }

  /**
   * Decorates all replies at once, which spares each a property of its own, and V8 a second shape of reply.
   * Call it when all plugins have loaded, so that none finds the name taken.
   */
  share (fastify: FastifyInstance): void {
    try {
      fastify.decorateReply('send', this.#shared).decorateReply(SHARES_SEND, this.#shared)
    } catch {
      // The application has decorated it. Each reply then gets its own.
    }
  }

  watch (exchange: Exchange): void {
    const { reply } = exchange
    if (reply.send === this.#shared) {
      exchange.isSendShared = true
      exchange.nextSend = this.#inheritedBy(reply).send
    } else {
      reply.send = send
    }
  }

  #inheritedBy (reply: FastifyReply): FastifyReply {
    if (this.#inherited) return this.#inherited
    let inherited = reply
    while (SHARES_SEND in inherited) inherited = Object.getPrototypeOf(inherited) as FastifyReply
    this.#inherited = inherited
    return inherited
  }
}

function send (this: FastifyReply, payload?: unknown): FastifyReply {
  const exchange = exchangeOf(this.request)
  // Fastify cannot tell that a reply is under way while an async hook holds it up, and would run the handler.
  exchange.answered = true
  headOf(this).wasSent = true
  exchange.hasResult ||= !(payload instanceof Error)

  if (exchange.sendInstead) exchange.sendInstead(payload)
  else if (exchange.route?.servesFiles && payload instanceof ReadStream) sendFileIfAllowed(exchange, payload)
  else if (isRefusal(payload) && !hasOurErrorHandler(exchange)) answerRefusal(exchange, payload)
  else exchange.sendOn(payload)
  return this
}

const isRefusal = (payload: unknown): payload is AccessDeniedError | AuthenticationError =>
  payload instanceof AccessDeniedError || payload instanceof AuthenticationError

/** A not-found handler has none, and a later onRoute hook may have replaced a route's. */
const hasOurErrorHandler = ({ request, route }: Exchange): boolean =>
  !request.is404 && route !== undefined && route.options.errorHandler === route.errorHandler

/**
 * Once something was thrown, Fastify takes the next payload for an error, and only an error handler can send.
 * So our answer waits while the application's handler gets a refusal without its words, and then replaces what that
 * sends.
 */
function answerRefusal (exchange: Exchange, error: AccessDeniedError | AuthenticationError): void {
  const { reply } = exchange
  const { code, message } = plainRefusal(exchange, error)
  const Refusal = error instanceof AuthenticationError ? AuthenticationError : AccessDeniedError

  exchange.sendInstead = (answer) => {
    const { statusCode } = reply
    const headers = ['content-type', 'location'].map((name) => [name, reply.getHeader(name)] as const)
    exchange.sendInstead = () => {
      reply.code(statusCode)
      for (const [name, value] of headers) {
        reply.removeHeader(name)
        if (value !== undefined) reply.header(name, value)
      }
      exchange.sendOn(answer)
    }
    if (answer instanceof Error) exchange.sendInstead = undefined
    exchange.sendOn(answer instanceof Error ? answer : new Refusal(message, { code }))
  }
  refuse(exchange, error)
}
