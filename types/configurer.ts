import type { AccountStore } from '../lib/accounts/store/store.js'
import type { AuthenticationManagerBuilder } from '../lib/authentication/manager-builder.js'
import type { SecurityConfigurer } from '../lib/builder/configurer.js'
import type { Store } from '../lib/stores/store.js'
import type { HttpSecurity } from '../lib/web/http-security.js'
import type { WebSecurity } from '../lib/web/web-security.js'
import type { SecurityHooks } from './hooks.js'
import type { SessionOptions } from './http.js'

export interface ChainConfigurer {
  configure (http: HttpSecurity): unknown
  /** Users of this chain alone. The global manager is asked after them. */
  authentication? (auth: AuthenticationManagerBuilder): unknown
  disableDefaults?: boolean
}

/** What `fastify.register(securityPlugin, …)` takes: an object or a class instance. Methods may be async. */
export interface SecurityPluginConfigurer {
  authentication? (auth: AuthenticationManagerBuilder): unknown
  configure? (http: HttpSecurity): unknown
  /** Tried in order, before the chain of `configure`. */
  chains?: readonly ChainConfigurer[]
  web? (web: WebSecurity): unknown
  disableDefaults?: boolean
  defaultConfigurers?: ReadonlyArray<() => SecurityConfigurer<HttpSecurity>>
  /**
   * The application's address as browsers see it, with its path if a proxy strips one.
   * Rules, routes and configured URLs are written without that path.
   */
  baseUrl?: string | undefined
  /** 32 characters or more. In a list the first signs, and all are accepted. */
  secret?: string | readonly string[]
  store?: Store
  /**
   * Keeps second factors and passkeys.
   * The default is the users' database under `withDefaultSchema()`, and memory for in-memory users.
   */
  accountStore?: AccountStore
  session?: SessionOptions
  hooks?: SecurityHooks
  /**
   * How long a request waits for your user service, provider, check or other callback before it gets 503.
   * The default is 5.
   */
  callbackTimeoutSeconds?: number
}
