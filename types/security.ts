import type { FastifyRequest } from 'fastify'
import type { AccountManager } from './accounts.js'
import type { PasswordEncoder } from './authentication.js'
import type { RuntimeEvents } from './events.js'
import type { SecurityFilterChain } from './http.js'
import type { AccessRow, ExplainRequest, Explanation } from './report.js'
import type { UserManager } from './users.js'

/** One of a user's devices. */
export interface SessionSummary {
  /** A digest of the session's id. Nobody can sign in with it. */
  readonly id: string
  readonly createdAt: Date
  readonly lastSeenAt: Date
  /** When the session ends unless it is used again. */
  readonly expiresAt: Date
  readonly rememberMe: boolean
  /** The login's `authentication.details`: by default `{ remoteAddress }`. */
  readonly details: unknown
  readonly userAgent: string | undefined
}

/** `fastify.security.sessions` */
export interface SessionRegistry {
  /** The most recently seen first. `user` is a request's own, a local username, or a name at `issuer`. */
  list (user: string | FastifyRequest, options?: { issuer?: string }): Promise<SessionSummary[]>
  /**
   * Ends the user's sessions and remembered logins, and gives the number of sessions. `except` is a request or an id.
   */
  revoke(
    user: string | FastifyRequest,
    options?: { except?: FastifyRequest | string | undefined, issuer?: string }
  ): Promise<number>
  /** The id under which the request's own session is listed. */
  idOf (request: FastifyRequest): string | undefined
}

/** `fastify.security` */
export interface Security {
  addHook<Name extends keyof RuntimeEvents> (name: Name, hook: (event: RuntimeEvents[Name]) => unknown): Security
  readonly accounts: AccountManager
  readonly filterChains: readonly SecurityFilterChain[]
  /** The encoder of the default user service. */
  readonly passwordEncoder: PasswordEncoder
  readonly sessions: SessionRegistry
  /** The in-memory or SQL users that were set last: the global ones, or else a chain's. */
  readonly users: UserManager
  /** Who may call each method of each route. The application must be ready. */
  report (): AccessRow[]
  /** What the rules would say to a request, and why. No filter and no handler runs. */
  explain (request: ExplainRequest): Promise<Explanation>
}
