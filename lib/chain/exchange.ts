import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Authentication } from '../../types/authentication.js'
import type { RequestSummary } from '../../types/events.js'
import type { Mechanism } from '../../types/login.js'
import type { Requirement } from '../authorization/requirement.js'
import type { JudgedRequest } from '../authorization/rule-book.js'
import { addressOf } from '../http/proxies.js'
import type { RouteShape } from '../matching/route-shape.js'
import type { Readings } from '../matching/target.js'
import type { RequestSession } from '../sessions/request-session.js'
import type { FilterChain } from './filter-chain.js'
import type { Route } from './route.js'
import type { Runtime } from './runtime.js'

export const EXCHANGE = Symbol('fastify-security.exchange')

type Carrying = FastifyRequest & { [EXCHANGE]: Exchange | null }

/** Why a request was let in or refused. It is for logs and developers, and never for a client. */
export interface Grounds {
  readonly rule: string | null
  readonly reason: string
}

/** Reads a request again, once later hooks, a schema or a handler have had their say. */
export interface Rereader {
  /** What has become of the request, if it is no longer what was judged. */
  reread (exchange: Exchange): Readings | undefined
  /** Only one chain's filters can run, so a request that another chain has a claim on is rejected. */
  expectChain (exchange: Exchange, chain: FilterChain | undefined, readings: Readings): void
  /** The `authorize` option of the not-found handler that has the request. */
  notFoundRequirement (request: FastifyRequest): Requirement | undefined
}

/** All that the filters know about one request. The firewall makes it. */
export class Exchange implements JudgedRequest {
  readonly request: FastifyRequest
  readonly reply: FastifyReply
  readonly runtime: Runtime
  readonly reader: Rereader
  /** As the firewall found them. A later hook may change the request's. */
  readonly method: string
  readonly url: string
  path = ''
  comparable = ''
  routeUrl: string | undefined = undefined
  route: Route | undefined = undefined
  shape: RouteShape | undefined = undefined
  /** The path that the route and its parameters stood for. */
  handledPath: string | undefined = undefined
  readings: Readings | undefined = undefined
  /** The `authorize` option of the route, or of the not-found handler. */
  requirement: Requirement | undefined = undefined
  /** The option that has been judged in full. */
  satisfied: Requirement | undefined = undefined
  chain: FilterChain | undefined = undefined
  session: RequestSession | undefined = undefined
  /** True from the call of `reply.send()` on. Fastify's `reply.sent` waits for the onSend hooks. */
  answered = false
  /** Something other than an error was sent. An error after that comes from a hook on its way out. */
  hasResult = false
  /** The login or logout filter that will answer once the body is read. */
  claimedBy: string | undefined = undefined
  /** The last authentication that a built-in filter set. Any other came from the application. */
  accountedFor: Authentication | null = null
  /** Why the rules refused the request. */
  grounds: Grounds | undefined = undefined
  /** The authentication that the session's login record stands for. */
  sessionUser: Authentication | null = null
  /** The last mechanism that tried to sign this request in. */
  attemptedBy: Mechanism | undefined = undefined
  /** Takes the next call of `reply.send()`. */
  sendInstead: ((payload: unknown) => void) | undefined = undefined
  /** `reply.send()` as it was before we watched it. */
  nextSend: FastifyReply['send']
  /** It is watched through the reply's prototype. */
  isSendShared = false
  /** Null until it is first asked for, so that an early filter can still add a header. */
  #owner: Mechanism | undefined | null = null

  constructor (request: FastifyRequest, reply: FastifyReply, runtime: Runtime, reader: Rereader) {
    this.request = request
    this.reply = reply
    this.runtime = runtime
    this.reader = reader
    this.method = request.method
    this.url = request.url
    this.nextSend = reply.send
    ;(request as Carrying)[EXCHANGE] = this
  }

  get hasReplied (): boolean {
    return this.answered || this.reply.sent || this.reply.raw.headersSent
  }

  /** The mechanism whose credentials alone speak for this request. It then has no session, and needs no CSRF token. */
  get owner (): Mechanism | undefined {
    if (this.#owner === null) this.#owner = this.chain?.mechanisms.ownerOf(this.request)
    return this.#owner
  }

  get summary (): RequestSummary {
    const { id, url } = this.request
    const ip = addressOf(this.request)
    return Object.freeze({ id, method: this.method, path: url.split(/[?;#]/, 1)[0] ?? '', ip })
  }

  sendOn (payload: unknown): void {
    this.nextSend.call(this.reply, payload)
  }

  authenticateAs (authentication: Authentication | null): void {
    this.request.authentication = authentication
    this.accountedFor = authentication
  }
}

/** Missing only where a hook of an earlier plugin has already answered. */
export const findExchange = (request: FastifyRequest): Exchange | undefined =>
  (request as Carrying)[EXCHANGE] ?? undefined

/** For code that runs within a chain. */
export const exchangeOf = (request: FastifyRequest): Exchange => (request as Carrying)[EXCHANGE] as Exchange
