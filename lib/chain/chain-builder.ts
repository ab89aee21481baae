import type { Filter, SecurityFilterChain } from '../../types/http.js'
import type { Holder } from '../accounts/sources.js'
import type { AuthenticationManagerBuilder } from '../authentication/manager-builder.js'
import type { ProviderManager } from '../authentication/provider-manager.js'
import type { ConfiguredSecurityBuilder } from '../builder/configured-security-builder.js'
import type { FilterChain } from './filter-chain.js'
import type { FilterName } from './filters/filter-order.js'
import type { Runtime } from './runtime.js'
import type { Seams } from './seams.js'

/** What a feature sees of `HttpSecurity`, which lists the features and so cannot be imported by them. */
export interface ChainBuilder extends ConfiguredSecurityBuilder<SecurityFilterChain> {
  readonly name: string
  addFilter (filter: Filter): this
  addFilterAfter (filter: Filter, anchor: FilterName): this
  portMapper (): unknown
  /** @internal */
  readonly seams: Seams
  /** @internal */
  readonly runtime: Runtime
  /** @internal */
  readonly authenticationBuilder: AuthenticationManagerBuilder
  /** @internal */
  readonly manager: ProviderManager | undefined
}

/** For use once it is built. */
export const builtChainOf = (http: ChainBuilder): FilterChain =>
  http.runtime.chains.find(({ source }) => source === http) as FilterChain

/** Whatever can vouch for a user of the chain's own. Call it once the mechanisms are sealed. */
export const holdersOf = (http: ChainBuilder): Holder[] => [
  ...http.manager?.holders ?? [],
  ...http.seams.mechanisms.all.flatMap(({ users }) => users ? [{ source: users }] : [])
]

/** Gives a name to whatever a login on the chain can come from. Stored logins carry these names. */
export function registerSources (http: ChainBuilder): void {
  const { name, runtime: { sources: registry }, seams: { policy: { sources }, mechanisms } } = http
  // The chain itself vouches for users whom a custom filter signs in.
  for (const source of [...http.manager?.sources ?? [], http]) sources.add(source)
  registry.register(`chain ${name}`, sources)
  registry.group(sources)

  for (const { users, keeps, name: mechanism } of mechanisms.all) {
    if (!users) continue
    if (!registry.nameOf(users)) registry.offerName(users, `chain ${name} ${mechanism}`)
    if (keeps === 'request') continue
    registry.name(users, registry.nameOf(users) as string)
    sources.add(users)
  }
  const users = http.authenticationBuilder.getDefaultUserDetailsService()
  if (users && !registry.nameOf(users)) registry.offerName(users, `chain ${name} users`)
}
