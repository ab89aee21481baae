import { isDeepStrictEqual } from 'node:util'
import type { RoleHierarchy } from '../../types/authorization.js'
import type { FirewallOptions, SecurityFilterChain } from '../../types/http.js'
import type { AuthenticationManagerBuilder } from '../authentication/manager-builder.js'
import { OBSERVER } from '../authentication/observer.js'
import { passwordEncoder } from '../authentication/passwords/encoder.js'
import { ProviderManager } from '../authentication/provider-manager.js'
import { USER_MANAGERS } from '../authentication/users/user-source.js'
import { Hierarchy } from '../authorization/hierarchy.js'
import { restricts } from '../authorization/rule.js'
import { ConfiguredSecurityBuilder } from '../builder/configured-security-builder.js'
import { spellings, type Spellings } from '../builder/configurer.js'
import type { FilterChain } from '../chain/filter-chain.js'
import type { Runtime } from '../chain/runtime.js'
import { ConfigurationError, invalidOption } from '../errors/configuration.js'
import { EarlierMatchers } from '../matching/covers.js'
import { compileMatchers, type Matcher } from '../matching/matcher.js'
import { requestList, type RequestList, type Selector } from '../matching/selectors.js'
import type { FilterChainProxy } from '../routes/filter-chain-proxy.js'
import { expectFirewallOptions, firewall } from '../routes/firewall/firewall.js'
import { expectBoolean, expectFunction } from '../support/expect.js'
import { startLimitMs } from '../support/time-limit.js'
import { HttpSecurity } from './http-security.js'

/** Builds what the chains have in common, and then the chains. The plugin makes it. */
export class WebSecurity extends ConfiguredSecurityBuilder<{ readonly chains: readonly SecurityFilterChain[] }> {
  readonly #runtime: Runtime
  readonly #global: AuthenticationManagerBuilder
  readonly #chainBuilders: HttpSecurity[] = []
  readonly #ignored: Selector[] = []
  readonly #postBuildActions: Array<() => unknown> = []
  #firewall: FirewallOptions = {}
  #hierarchy = new Hierarchy()
  #debug = false

  /** Requests that get no filter but the firewall. */
  readonly ignoring: Spellings<RequestList<this>, this> = spellings('ignoring', this, () =>
    requestList(this, this.#ignored)
  )

  /** @internal */
  constructor (runtime: Runtime, global: AuthenticationManagerBuilder) {
    super()
    this.#runtime = runtime
    this.#global = global
  }

  httpFirewall (options: FirewallOptions): this {
    this.#firewall = { ...this.#firewall, ...expectFirewallOptions(options) }
    return this
  }

  roleHierarchy (hierarchy: RoleHierarchy): this {
    this.#hierarchy = new Hierarchy(hierarchy)
    return this
  }

  /** Logs every filter's part in every request. */
  debug (enabled = true): this {
    this.#debug = expectBoolean(enabled, 'The argument of debug()')
    return this
  }

  /** Adds a chain. Those added in `web()` are tried before the configurer's own. */
  addSecurityFilterChainBuilder (builder: HttpSecurity): this {
    if (!(builder instanceof HttpSecurity)) {
      throw invalidOption('addSecurityFilterChainBuilder() was not given an HttpSecurity.', 'pass new HttpSecurity().')
    }
    if (this.buildState === 'BUILDING' || this.buildState === 'BUILT') {
      throw new ConfigurationError(
        'FST_SEC_ALREADY_CONFIGURED',
        'A chain was added after the chains were built.',
        'add it in web().'
      )
    }
    this.#chainBuilders.push(builder)
    return this
  }

  postBuildAction (action: () => unknown): this {
    this.#postBuildActions.push(expectFunction(action, 'The argument of postBuildAction()'))
    return this
  }

  protected override async performBuild (): Promise<FilterChainProxy> {
    const { fastify, routing, sources, accounts } = this.#runtime
    const observer = this.getSharedObject(OBSERVER)
    const built = await this.#global.setSharedObject(OBSERVER, observer).getOrBuild()
    const globalManager = built && ProviderManager.adopt(built, observer)
    sources.register('global', globalManager?.sources ?? [])

    const chains: FilterChain[] = []
    for (const http of this.#chainBuilders) chains.push(await this.#buildChain(http, chains))
    const ignored = compileMatchers(this.#ignored, routing)
    this.#expectReachable(chains, ignored)
    expectDistinctSchemes(chains)
    await accounts.open(chains, globalManager?.holders ?? [], startLimitMs(fastify.initialConfig))
    for (const action of this.#postBuildActions) await action()

    const builders = [this.#global, ...this.#chainBuilders.map((http) => http.authenticationBuilder).reverse()]
    return {
      firewall: firewall(this.#firewall, routing),
      ignored,
      chains,
      hierarchy: this.#hierarchy,
      debug: this.#debug,
      authenticationManager: globalManager ?? chains.findLast(({ manager }) => manager)?.manager ??
        new ProviderManager({ registrations: [], eraseCredentials: true, observer }),
      passwordEncoder: builders.map((auth) => auth.getDefaultPasswordEncoder()).find(Boolean) ?? passwordEncoder(),
      userManager: builders.map((auth) => auth.getSharedObject(USER_MANAGERS).at(-1)).find(Boolean)
    }
  }

  async #buildChain (http: HttpSecurity, earlier: readonly FilterChain[]): Promise<FilterChain> {
    const index = earlier.length
    const name = earlier.some((chain) => chain.name === http.name) ? `${http.name} (${index + 1})` : http.name
    http.place({ runtime: this.#runtime, global: this.#global, hierarchy: this.#hierarchy, index, name })
    return await http.setSharedObject(OBSERVER, this.getSharedObject(OBSERVER)).build() as FilterChain
  }

  #expectReachable (chains: readonly FilterChain[], ignored: readonly Matcher[]): void {
    const earlier = new EarlierMatchers(this.#runtime.routing)
    for (const matcher of ignored) earlier.add(matcher)
    // A default configurer gives every chain the same rules, and one of them enforces each.
    const enforced = new Set<string>()
    for (const { name, matchers, policy: { rules } } of chains) {
      const hiding = matchers.map((matcher) => earlier.firstHiding(matcher))
      if (hiding.every(Boolean)) {
        throw new ConfigurationError(
          'FST_SEC_CHAIN_UNREACHABLE',
          `No request can reach the chain "${name}": ${hiding[0]?.description} takes them first.`,
          "put the narrower chain first, and give every chain but the last a matcher such as antMatcher('/api/**')."
        )
      }
      for (const { matcher: rule } of rules?.all.filter(restricts) ?? []) {
        const taker = enforced.has(rule.description) ? undefined : earlier.firstHiding(rule)
        if (taker) {
          throw new ConfigurationError(
            'FST_SEC_RULE_HIDDEN',
            `The rule for ${rule.description} in chain "${name}" can never apply: ` +
            `ignoring() or an earlier chain takes ${taker.description} first.`,
            'move the rule to the chain that takes its requests, or narrow that matcher.'
          )
        }
        enforced.add(rule.description)
      }
      for (const matcher of matchers) earlier.add(matcher)
    }
  }
}

/** An OpenAPI document has one definition for each name. */
function expectDistinctSchemes (chains: readonly FilterChain[]): void {
  const schemes = chains.flatMap(({ mechanisms }) => mechanisms.all.flatMap(({ scheme }) => scheme ?? []))
  for (const { name, definition } of schemes) {
    if (schemes.some((other) => other.name === name && !isDeepStrictEqual(other.definition, definition))) {
      throw invalidOption(`Two mechanisms define the OpenAPI scheme "${name}" differently.`, 'give each its own name.')
    }
  }
}
