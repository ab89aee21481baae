import '@fastify/cookie'
import '@fastify/session'
import type { Authentication, AuthenticationManager, UserAuthentication } from './authentication.js'
import type { Authorize } from './authorization.js'
import type { Role } from './common.js'
import type { CsrfToken, LoginFailure } from './http.js'
import type { Security } from './security.js'

declare module 'fastify' {
  interface FastifyInstance {
    /** The global manager, or else the last chain's. */
    authenticationManager: AuthenticationManager
    security: Security
  }

  interface FastifyRequest {
    /** Null where no filter set one. */
    authentication: Authentication | null
    /** The session's CSRF token, masked anew on each call. */
    csrfToken (): CsrfToken
    /** The value that stands for `{nonce}` in this reply's Content-Security-Policy. */
    cspNonce (): string
    /** Why the last login in this session failed. It can be read once. */
    takeLoginFailure (): LoginFailure | undefined
    isUserInRole (role: Role): boolean
    login (username: string, password: string): Promise<UserAuthentication>
    logout (): Promise<void>
    /** The access token of an OpenID login, refreshed if need be. Other logins have none. */
    accessToken (): Promise<string | undefined>
  }

  interface RouteShorthandOptions {
    authorize?: Authorize
  }

  interface FastifyContextConfig {
    authorize?: Authorize
  }
}
