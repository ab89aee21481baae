import type { FastifyRequest } from 'fastify'
import type { Authentication, Factor, UserAuthentication } from './authentication.js'
import type { Authority, Awaitable, Role } from './common.js'

/** The check of a URL rule. `variables` holds the pattern's `{variables}`. Only `true` grants. */
export type AccessCheck = (
  authentication: Authentication | null,
  request: FastifyRequest,
  variables: Readonly<Record<string, string>>
) => Awaitable<boolean>

/** Needs a signed-in user, and every member that is given. */
export interface Requirements<Request = FastifyRequest> {
  hasRole?: Role
  hasAnyRole?: readonly Role[]
  hasAuthority?: Authority
  hasAnyAuthority?: readonly Authority[]
  /** Two kinds of proof, a passkey that verified its user, or a provider's word that it checked two. */
  multiFactor?: boolean
  hasFactor?: Factor
  /** The proofs that the rule needs, or else any one, are at most this old. */
  maxAgeSeconds?: number
  /** On a route it runs after the body is parsed and validated. Only `true` grants. */
  check? (authentication: UserAuthentication, request: Request): Awaitable<boolean>
}

export type AuthorizeKeyword = 'permitAll' | 'denyAll' | 'anonymous' | 'authenticated' | 'fullyAuthenticated'

/** A route's `authorize` option. */
export type Authorize<Request = FastifyRequest> = AuthorizeKeyword | Requirements<Request>

/** Each authority with those that it includes, such as `{ ROLE_ADMIN: ['ROLE_USER'] }`. */
export type RoleHierarchy = Readonly<Record<string, readonly string[]>>
