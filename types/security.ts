import type { PasswordEncoder } from './authentication.js'
import type { RuntimeEvents, SecurityHook } from './hooks.js'
import type { SecurityFilterChain } from './http.js'

/** `fastify.security` */
export interface Security {
  addHook<Name extends keyof RuntimeEvents> (name: Name, hook: SecurityHook<Name>): Security
  readonly filterChains: readonly SecurityFilterChain[]
  /** The encoder of the default user service. */
  readonly passwordEncoder: PasswordEncoder
}
