import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Authentication } from '../../types/authentication.js'
import type { RequestSummary } from '../../types/hooks.js'
import type { RequestSession } from '../sessions/request-session.js'
import type { FilterChain } from './filter-chain.js'
import type { Target } from './matchers/target.js'
import type { Route } from './routes/route.js'
import type { Grounds } from './rules/reasons.js'
import type { Runtime } from './runtime.js'

export const EXCHANGE = Symbol('fastify-security.exchange')

type Carrying = FastifyRequest & { [EXCHANGE]: Exchange | null }

/** All that the filters know about one request. The firewall makes it. */
export class Exchange implements Target {
  readonly request: FastifyRequest
  readonly reply: FastifyReply
  readonly runtime: Runtime
  readonly method: string
  path = ''
  comparable = ''
  routeUrl: string | undefined = undefined
  route: Route | undefined = undefined
  /** Another path by which the handler may know this request, which is then judged both ways. */
  secondReading: Target | undefined = undefined
  chain: FilterChain | undefined = undefined
  session: RequestSession | undefined = undefined
  /** True from the call of `reply.send()` on. Fastify's `reply.sent` waits for the onSend hooks. */
  answered = false
  /** Like `answered`, but never set for a forward's target, which may yet write to Node's reply itself. */
  wasSent = false
  /** The login or logout filter that will answer once the body is read. */
  claimedBy: string | undefined = undefined
  /** The last authentication that a built-in filter set. Any other came from the application. */
  accountedFor: Authentication | null = null
  /** Why the rules refused the request. */
  grounds: Grounds | undefined = undefined
  /** The authentication that the session's login record stands for. */
  sessionUser: Authentication | null = null
  /** Where a browser goes after this logout, in place of the success URL. */
  afterLogout: string | undefined = undefined
  /** A certificate or a gateway named someone who was refused. No cookie may then sign in another. */
  isVouchedInVain = false
  /** The CSRF secret that a token in the body must yet match. */
  csrfPending: Buffer | undefined = undefined
  /** An upgrade from an origin that is not trusted, which must not ride on the browser's credentials. */
  isForeignUpgrade = false
  /** Whether the route's `check` has yet to run. */
  checkPending = false
  cspNonce: string | undefined = undefined
  hasBearer: boolean | undefined = undefined
  isGeneratedPage = false
  isHeadWatched = false

  constructor (request: FastifyRequest, reply: FastifyReply, runtime: Runtime) {
    this.request = request
    this.reply = reply
    this.runtime = runtime
    this.method = request.method
    ;(request as Carrying)[EXCHANGE] = this
  }

  get hasReplied (): boolean {
    return this.answered || this.reply.sent || this.reply.raw.headersSent
  }

  get summary (): RequestSummary {
    const { id, url, ip } = this.request
    return Object.freeze({ id, method: this.method, path: url.split(/[?;#]/, 1)[0] ?? '', ip })
  }

  authenticateAs (authentication: Authentication | null): void {
    this.request.authentication = this.accountedFor = authentication
  }
}

/** Missing only where a hook of an earlier plugin has already answered. */
export const findExchange = (request: FastifyRequest): Exchange | undefined => (request as Carrying)[EXCHANGE] ?? undefined

/** For code that runs within a chain. */
export const exchangeOf = (request: FastifyRequest): Exchange => (request as Carrying)[EXCHANGE] as Exchange
