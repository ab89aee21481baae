import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { Accounts } from '../accounts/accounts.js'
import type { SecurityEventBus } from '../events/event-bus.js'
import type { CookiePolicy } from '../http/cookie-policy.js'
import type { Site } from '../http/site.js'
import type { Routing } from '../matching/routing.js'
import type { OpenCarrier } from '../sessions/carrier.js'
import type { EndedSessions } from '../sessions/ended-sessions.js'
import type { Logins } from '../sessions/logins.js'
import type { PasswordStamps } from '../sessions/password-stamps.js'
import type { ProofCache } from '../sessions/proof-cache.js'
import type { Secrets } from '../sessions/secrets.js'
import type { SourceRegistry } from '../sessions/sources.js'
import type { Store } from '../stores/store.js'
import type { InTime } from '../support/time-limit.js'
import type { FilterChain } from './filter-chain.js'

/**
 * Answers with another route's handler.
 * It returns false, and leaves the reply alone, if that route's `authorize` refuses.
 */
export type Forward = (request: FastifyRequest, statusCode: number) => Promise<boolean>

/** What all chains of one application share. */
export interface Runtime {
  readonly fastify: FastifyInstance
  readonly routing: Routing
  readonly site: Site
  readonly cookies: CookiePolicy
  readonly events: SecurityEventBus
  readonly store: Store
  readonly secrets: Secrets
  readonly sources: SourceRegistry
  readonly accounts: Accounts
  /** Those that are built so far, in order. */
  readonly chains: FilterChain[]
  readonly isStoreShared: boolean
  readonly proofs: ProofCache
  readonly logins: Logins
  readonly ended: EndedSessions
  readonly inTime: InTime
  readonly stamps: PasswordStamps
  readonly openCarrier: OpenCarrier
  /** Start-up stops unless a route serves `url`. `what` names the option in that error. */
  forwardTo (url: string, what: string, method: string): Forward
}
