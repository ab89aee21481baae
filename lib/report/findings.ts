// What is allowed, but is probably not what the application means.
import type { SecurityPluginConfigurer } from '../../types/configurer.js'
import type { FilterChain } from '../web/filter-chain.js'
import { coverageOf, type FilterChainProxy } from '../web/filter-chain-proxy.js'
import { describeRoute } from '../web/routes/route.js'
import { describeRule } from '../web/rules/reasons.js'
import type { Runtime } from '../web/runtime.js'
import { PathFinder } from './paths.js'

export function warnOfFindings (proxy: FilterChainProxy, runtime: Runtime, configurer: SecurityPluginConfigurer): void {
  const finder = new PathFinder(proxy, runtime.routes.all)
  for (const chain of proxy.chains) warnOfUnusedRules(chain, proxy, runtime, finder)
  warnOfOverrides(runtime, finder)
  for (const [setting, problem, remedy] of weakSettings(proxy, configurer)) runtime.events.weakSetting(setting, problem, remedy)
}

function warnOfUnusedRules (chain: FilterChain, proxy: FilterChainProxy, { routes, events }: Runtime, finder: PathFinder): void {
  const { rules } = chain.services
  const unused = new Set(rules?.all.filter(({ site, matcher }) => site && !matcher.matchesEverything))
  for (const route of routes.all) {
    if (unused.size === 0) return
    // The preflight route of @fastify/cors matches every path, and would hide every typo.
    for (const method of route.shape.url === '*' ? route.methods.filter((each) => each !== 'OPTIONS') : route.methods) {
      const reaching = rules?.candidates(route, method).filter((rule) => unused.has(rule) && finder.reach(rule.matcher, method, route) !== 'never') ?? []
      if (reaching.length > 0 && coverageOf(proxy, method, route.shape).chains.includes(chain)) for (const rule of reaching) unused.delete(rule)
    }
  }
  for (const rule of unused) {
    events.warn('FST_SEC_RULE_UNUSED', `The rule ${describeRule(rule)} matches no route of chain "${chain.name}". Fix: correct its pattern, or remove it.`,
      { chain: chain.name, pattern: rule.matcher.description })
  }
}

function warnOfOverrides ({ routes, events }: Runtime, finder: PathFinder): void {
  for (const route of routes.all) {
    if (route.requirement?.restricts !== false) continue
    // Fastify's HEAD route would repeat what is said of its GET.
    const paths = route.methods.flatMap((method) => method === 'HEAD' ? [] : finder.pathsOf(route, method))
    const [rule] = paths.flatMap(({ by, chain }) => typeof by === 'string' || by.access.condition?.holds(chain?.services.anonymous ?? null) ? [] : [by])
    if (!rule) continue
    events.warn('FST_SEC_PERMIT_ALL_OVERRIDDEN', `The route ${describeRoute(route)} says permitAll, but the rule ${describeRule(rule)} must pass as well. ` +
    'Fix: open the path by a URL rule before that one, or remove the option.', { route: describeRoute(route) })
  }
}

function* weakSettings ({ chains, debug }: FilterChainProxy, { secret, store, session }: SecurityPluginConfigurer): Generator<[string, string, string]> {
  const has = ({ filters }: FilterChain, ...names: string[]): boolean => names.some((name) => filters.includes(name))
  const withSessions = chains.filter((chain) => has(chain, 'formLogin', 'openidLogin', 'rememberMe'))
  if (withSessions.length > 0 && !store?.isShared) yield ['store', 'Logins are kept in this process, and end with it.', 'set store to redisStore() or sqlStore().']
  if (withSessions.length > 0 && secret === undefined) yield ['secret', 'The secret is random, and changes at each start.', 'set secret.']
  for (const flag of ['secure', 'httpOnly', 'sameSite'] as const) {
    if (session?.cookie?.[flag] === false) yield [`session.cookie.${flag}`, `The session cookie has ${flag} switched off.`, 'remove that setting.']
  }
  if (debug) yield ['debug', 'web.debug() logs every filter of every request.', 'switch it off.']
  for (const chain of chains) {
    if (withSessions.includes(chain) && !has(chain, 'csrf')) yield ['csrf', `Chain "${chain.name}" signs in by cookie without CSRF protection.`, 'switch csrf() on.']
    if (!has(chain, 'headers')) yield ['headers', `Chain "${chain.name}" sends no security headers.`, 'switch headers() on, unless another plugin sends them.']
    if (has(chain, 'formLogin', 'httpBasic') && !chain.services.isThrottled) yield ['loginThrottle', `Chain "${chain.name}" lets anyone guess passwords without limit.`, 'switch loginThrottle() on.']
  }
}
