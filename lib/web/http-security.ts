import type { AuthenticationManager, AuthenticationProvider, UserDetailsService } from '../../types/authentication.js'
import type { Filter, RequestMatcher, SecurityFilterChain } from '../../types/http.js'
import type { Contributions, Endpoint, ExpiringRecords, LoginPipeline, Mechanisms } from '../../types/login.js'
import { AuthenticationManagerBuilder } from '../authentication/manager-builder.js'
import { OBSERVER } from '../authentication/observer.js'
import { ProviderManager } from '../authentication/provider-manager.js'
import type { Hierarchy } from '../authorization/hierarchy.js'
import { ConfiguredSecurityBuilder } from '../builder/configured-security-builder.js'
import { BUILT_IN_ORDER, type Customizer, LAST_ORDER, spellings } from '../builder/configurer.js'
import { type ChainBuilder, holdersOf, registerSources } from '../chain/chain-builder.js'
import { type FilterChain, publicChain } from '../chain/filter-chain.js'
import { expectFilter, type FilterName, FilterOrder, type Side } from '../chain/filters/filter-order.js'
import { requestCacheOf } from '../chain/request-cache.js'
import type { Runtime } from '../chain/runtime.js'
import { createSeams, openLoginPages, type Seams } from '../chain/seams.js'
import { AUTHENTICATION_MANAGER, AUTHENTICATION_MANAGER_BUILDER } from '../chain/shared-objects.js'
import { invalidOption } from '../errors/configuration.js'
import { AnonymousConfigurer } from '../features/anonymous/configurer.js'
import { AuthorizeRequestsConfigurer } from '../features/authorize-requests/configurer.js'
import { ChannelConfigurer } from '../features/channel/configurer.js'
import { CorsConfigurer } from '../features/cors/configurer.js'
import { CsrfConfigurer } from '../features/csrf/configurer.js'
import { ExceptionHandlingConfigurer } from '../features/exception-handling/configurer.js'
import { FormLoginConfigurer } from '../features/form-login/configurer.js'
import { GeneratedPagesConfigurer } from '../features/generated-pages/configurer.js'
import { HeadersConfigurer } from '../features/headers/configurer.js'
import { HttpBasicConfigurer } from '../features/http-basic/configurer.js'
import { LoginThrottleConfigurer } from '../features/login-throttle/configurer.js'
import { LogoutConfigurer } from '../features/logout/configurer.js'
import { MultiFactorConfigurer } from '../features/multi-factor/configurer.js'
import { OpenIdLoginConfigurer } from '../features/openid-login/configurer.js'
import { PortMapperConfigurer } from '../features/port-mapper/configurer.js'
import { PreAuthenticatedConfigurer } from '../features/pre-authenticated/configurer.js'
import { RememberMeConfigurer } from '../features/remember-me/configurer.js'
import { RequestApiConfigurer } from '../features/request-api/configurer.js'
import { RequestCacheConfigurer } from '../features/request-cache/configurer.js'
import { ResourceServerConfigurer } from '../features/resource-server/configurer.js'
import { SecurityContextConfigurer } from '../features/security-context/configurer.js'
import { SessionManagementConfigurer } from '../features/session-management/configurer.js'
import { StepUpConfigurer } from '../features/step-up/configurer.js'
import { WebAuthnConfigurer } from '../features/web-authn/configurer.js'
import { X509Configurer } from '../features/x509/configurer.js'
import { Pipeline } from '../login/pipeline.js'
import { compileMatchers } from '../matching/matcher.js'
import {
  antSelectors, describeSelector, regexSelectors, type RequestList, requestList, requestSelectors, routeSelectors,
  type Selector
} from '../matching/selectors.js'
import { expiringRecords, type RecordsOptions } from '../stores/expiring-records.js'
import { expectMethods } from '../support/expect.js'

/** @internal What WebSecurity tells a chain before it builds it. */
export interface Placement {
  readonly runtime: Runtime
  readonly index: number
  readonly name: string
  readonly global: AuthenticationManagerBuilder
  readonly hierarchy: Hierarchy
}

/** Builds one filter chain. This is the one place that lists the features. */
export class HttpSecurity extends ConfiguredSecurityBuilder<SecurityFilterChain> implements ChainBuilder {
  readonly #filters = new FilterOrder()
  readonly #login = new Pipeline((withdraw) => this.onWithdrawal(withdraw))
  readonly #seams = createSeams(this.#login, (withdraw) => this.onWithdrawal(withdraw))
  #selectors: Selector[] | undefined
  #placement: Placement | undefined
  #adopted: { of: AuthenticationManager, manager: ProviderManager } | undefined

  readonly anonymous = this.feature('anonymous', () => new AnonymousConfigurer())
  readonly authorizeRequests = this.feature('authorizeRequests', () => new AuthorizeRequestsConfigurer<HttpSecurity>())
  readonly cors = this.feature('cors', () => new CorsConfigurer())
  readonly csrf = this.feature('csrf', () => new CsrfConfigurer())
  readonly exceptionHandling = this.feature(
    'exceptionHandling',
    () => new ExceptionHandlingConfigurer(this.#seams.answers)
  )

  readonly formLogin = this.feature('formLogin', () => new FormLoginConfigurer())
  readonly generatedPages = this.feature('generatedPages', () => new GeneratedPagesConfigurer())
  readonly headers = this.feature('headers', () => new HeadersConfigurer())
  readonly httpBasic = this.feature('httpBasic', () => new HttpBasicConfigurer())
  readonly loginThrottle = this.feature('loginThrottle', () => new LoginThrottleConfigurer())
  readonly logout = this.feature('logout', () => new LogoutConfigurer())
  readonly multiFactor = this.feature('multiFactor', () => new MultiFactorConfigurer())
  readonly oauth2ResourceServer = this.feature('oauth2ResourceServer', () => new ResourceServerConfigurer())
  readonly rememberMe = this.feature('rememberMe', () => new RememberMeConfigurer())
  readonly openidLogin = this.feature('openidLogin', () => new OpenIdLoginConfigurer())
  readonly portMapper = this.feature('portMapper', () => new PortMapperConfigurer())
  readonly preAuthenticated = this.feature('preAuthenticated', () => new PreAuthenticatedConfigurer())
  readonly requestApi = this.feature('requestApi', () => new RequestApiConfigurer())
  readonly requestCache = this.feature('requestCache', () => new RequestCacheConfigurer())
  readonly requiresChannel = this.feature('requiresChannel', () => new ChannelConfigurer<HttpSecurity>())
  readonly securityContext = this.feature('securityContext', () => new SecurityContextConfigurer())
  readonly sessionManagement = this.feature('sessionManagement', () => new SessionManagementConfigurer())
  readonly stepUp = this.feature('stepUp', () => new StepUpConfigurer())
  readonly webAuthn = this.feature('webAuthn', () => new WebAuthnConfigurer())
  readonly x509 = this.feature('x509', () => new X509Configurer())
  /** Spring 6's name for `authorizeRequests`. */
  readonly authorizeHttpRequests = this.authorizeRequests
  /** Spring's name for `preAuthenticated`. */
  readonly jee = this.preAuthenticated
  /** Spring's name for `requestApi`. */
  readonly servletApi = this.requestApi

  constructor ({ disableDefaults = false }: { disableDefaults?: boolean } = {}) {
    super()
    this.setSharedObject(AUTHENTICATION_MANAGER_BUILDER, new AuthenticationManagerBuilder())
    // Just before the built-in configurers, and just after them.
    this.apply({ order: BUILT_IN_ORDER, configure: () => openLoginPages(this.#seams) })
    this.apply({ order: LAST_ORDER, configure: () => this.#login.connect(this) })
    this.loginThrottle()
    this.stepUp()
    if (disableDefaults) return
    for (const enable of [
      this.csrf, this.exceptionHandling, this.headers, this.sessionManagement, this.securityContext,
      this.requestCache, this.anonymous, this.requestApi, this.generatedPages, this.logout
    ]) enable()
  }

  /** Names the chain in errors and reports, after the requests that it takes. */
  get name (): string {
    return this.#placement?.name ?? this.#selectors?.map(describeSelector).join(', ') ?? 'default'
  }

  /** The ways to sign in. A configurer describes its own here. */
  get mechanisms (): Mechanisms {
    return this.#seams.mechanisms
  }

  /** The pipeline that every login goes through. */
  get login (): LoginPipeline {
    return this.#seams.login
  }

  /** The paths that configurers answer, open, or exempt from CSRF protection. */
  get endpoints (): Contributions<Endpoint> {
    return this.#seams.endpoints
  }

  /** Storage for a configurer's short-lived values. All chains share the records of one kind. */
  records<Value = unknown> (kind: string, options: RecordsOptions = {}): ExpiringRecords<Value> {
    return expiringRecords(() => this.runtime.store, kind, options)
  }

  antMatcher (pattern: string): this {
    return this.#matchOnly(antSelectors([pattern], 'antMatcher()'))
  }

  regexMatcher (pattern: string | RegExp): this {
    return this.#matchOnly(regexSelectors([pattern], 'regexMatcher()'))
  }

  routeMatcher (route: string): this {
    return this.#matchOnly(routeSelectors([route], 'routeMatcher()'))
  }

  /** Spring's name for `routeMatcher`. */
  mvcMatcher (route: string): this {
    return this.routeMatcher(route)
  }

  requestMatcher (matcher: RequestMatcher): this {
    return this.#matchOnly(requestSelectors([matcher], 'requestMatcher()'))
  }

  /** Spring 6's name. The chain takes the requests that any of the patterns or predicates match. */
  securityMatcher (...matchers: RequestMatcher[]): this {
    return this.#matchOnly(requestSelectors(matchers, 'securityMatcher()'))
  }

  /** The requests that this chain takes. Calls add up. */
  requestMatchers (): RequestList<this>
  requestMatchers (customize: Customizer<RequestList<this>>): this
  requestMatchers (...given: [Customizer<RequestList<this>>?]): unknown {
    this.#selectors ??= []
    const list = requestList(this, this.#selectors)
    return Reflect.apply(spellings('requestMatchers', this, () => list), this, given)
  }

  userDetailsService (service: UserDetailsService): this {
    this.authenticationBuilder.userDetailsService(service)
    return this
  }

  authenticationProvider (provider: AuthenticationProvider, options?: { name?: string }): this {
    this.authenticationBuilder.authenticationProvider(provider, options)
    return this
  }

  /** Adds a filter whose name already has a place in the order. */
  addFilter (filter: Filter): this {
    return this.#addFilter(filter, 'own', filter?.name)
  }

  addFilterBefore (filter: Filter, anchor: FilterName): this {
    return this.#addFilter(filter, 'before', anchor)
  }

  addFilterAfter (filter: Filter, anchor: FilterName): this {
    return this.#addFilter(filter, 'after', anchor)
  }

  /** Sorts just before the anchor, and does not replace it. */
  addFilterAt (filter: Filter, anchor: FilterName): this {
    return this.#addFilter(filter, 'at', anchor)
  }

  /** @internal */
  place (placement: Placement): void {
    this.#placement = placement
    this.#seams.policy.decide('hierarchy', placement.hierarchy)
  }

  /** @internal */
  get seams (): Seams {
    return this.#seams
  }

  /** @internal */
  get runtime (): Runtime {
    return this.#placed.runtime
  }

  /** @internal */
  get authenticationBuilder (): AuthenticationManagerBuilder {
    return this.getSharedObject(AUTHENTICATION_MANAGER_BUILDER) as AuthenticationManagerBuilder
  }

  /** @internal The shared manager, with our guarantees even if the application replaced it. */
  get manager (): ProviderManager | undefined {
    const of = this.getSharedObject(AUTHENTICATION_MANAGER)
    if (of && this.#adopted?.of !== of) {
      this.#adopted = {
        of,
        manager: ProviderManager.adopt(
          expectMethods(of, ['authenticate'], 'The shared manager'),
          this.getSharedObject(OBSERVER)
        )
      }
    }
    return of && this.#adopted?.manager
  }

  protected override async beforeInit (): Promise<void> {
    await this.runtime.events.building('onBeforeInit', { builder: this })
  }

  protected override async beforeConfigure (): Promise<void> {
    const builder = this.authenticationBuilder.setSharedObject(OBSERVER, this.getSharedObject(OBSERVER))
    builder.inheritFrom(this.#placed.global)
    const manager = await builder.getOrBuild()
    if (manager && !this.getSharedObject(AUTHENTICATION_MANAGER)) this.setSharedObject(AUTHENTICATION_MANAGER, manager)
    await this.runtime.events.building('onBeforeConfigure', { builder: this })
  }

  protected override async performBuild (): Promise<SecurityFilterChain> {
    const { runtime, index, name } = this.#placed
    if (this.#selectors?.length === 0) {
      throw invalidOption(
        'requestMatchers() names no requests, so its chain is unreachable.',
        'add antMatchers(…) to it.'
      )
    }
    if (!this.#seams.policy.rules) {
      new AuthorizeRequestsConfigurer(() => undefined).anyRequest().authenticated().configure(this)
    }

    registerSources(this)
    this.#seams.mechanisms.seal()
    this.#seams.endpoints.seal(runtime.routing)

    const placed = this.#filters.seal()
    const chain: FilterChain = {
      ...this.#seams,
      name,
      index,
      placed,
      source: this,
      filters: Object.freeze(['firewall', ...placed.map(({ filter }) => filter.name)]),
      matchers: compileMatchers(this.#selectors ?? [{ kind: 'any' }], runtime.routing),
      manager: this.manager,
      holders: holdersOf(this),
      requestCache: requestCacheOf(this)
    }
    this.#login.seal(chain)
    runtime.chains.push(chain)
    await runtime.events.building('onBuilt', { builder: this, chain: publicChain(chain) })
    return chain
  }

  get #placed (): Placement {
    if (this.#placement) return this.#placement
    throw invalidOption(
      'An HttpSecurity was built on its own.',
      'hand it to web.addSecurityFilterChainBuilder(), which builds it.'
    )
  }

  #matchOnly (selectors: Selector[]): this {
    if (this.#selectors) {
      throw invalidOption(
        'A chain was given a second matcher, which would drop the first.',
        'list them all in requestMatchers(), whose calls add up.'
      )
    }
    this.#selectors = selectors
    return this
  }

  #addFilter (filter: Filter, side: Side, anchor: string): this {
    this.#filters.add(expectFilter(this.postProcess(expectFilter(filter))), side, anchor)
    return this
  }
}
