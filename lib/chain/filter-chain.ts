import type { RequestCache, SecurityFilterChain } from '../../types/http.js'
import type { ChainOfUsers } from '../accounts/accounts.js'
import type { ProviderManager } from '../authentication/provider-manager.js'
import type { Matcher } from '../matching/matcher.js'
import type { PlacedFilter } from './filters/filter-order.js'
import type { Policy } from './policy.js'
import type { Seams } from './seams.js'

/** A built chain, with the parts that the plugin needs to run it. */
export interface FilterChain extends SecurityFilterChain, Seams, ChainOfUsers {
  readonly index: number
  readonly matchers: readonly Matcher[]
  readonly placed: readonly PlacedFilter[]
  readonly manager: ProviderManager | undefined
  readonly requestCache: RequestCache | undefined
}

/** What the application sees of a chain. */
export const publicChain = ({ name, filters }: SecurityFilterChain): SecurityFilterChain =>
  Object.freeze({ name, filters })

/** The chains whose logins count on this one, since they share a source of users. It may be among them itself. */
export function chainsSigningInFor ({ policy: own }: FilterChain, chains: readonly FilterChain[]): FilterChain[] {
  const shares = ({ loginStorage, sources }: Policy): boolean =>
    loginStorage === 'sessions' && [...sources].some((source) => own.sources.has(source))
  return chains.filter(({ mechanisms, policy }) => mechanisms.startsSessions && shares(policy))
}
