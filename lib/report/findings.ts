// What is allowed, but is probably not what the application means.
import type { SecurityPluginConfigurer } from '../../types/configurer.js'
import type { Mechanism } from '../../types/login.js'
import { chainsSigningInFor, type FilterChain } from '../chain/filter-chain.js'
import { describeRule } from '../chain/reasons.js'
import { describeRoute } from '../chain/route.js'
import { endpointOf } from '../routes/endpoint-routes.js'
import type { FilterChainProxy } from '../routes/filter-chain-proxy.js'
import type { Application } from '../routes/route-table.js'
import { PathFinder } from './paths.js'
import { warnOfUnprovableRules } from './unprovable.js'

export function warnOfFindings (
  proxy: FilterChainProxy,
  runtime: Application,
  configurer: SecurityPluginConfigurer
): void {
  const finder = new PathFinder(proxy, runtime.routes.all)
  warnOfOverrides(runtime, finder)
  warnOfBypassedGates(proxy, runtime)
  warnOfUnprovableRules(proxy.chains, runtime)
  warnOfWeakSettings(proxy, runtime, configurer)
}

function warnOfOverrides ({ routes, events }: Application, finder: PathFinder): void {
  for (const route of routes.all.filter((each) => !endpointOf(each)?.isBuiltIn)) {
    if (route.requirement?.restricts && (route.options.authorize ?? route.options.config?.authorize) === 'permitAll') {
      events.warn(
        'FST_SEC_PERMIT_ALL_OVERRIDDEN',
        `The route ${describeRoute(route)} says permitAll, but the authorize option of a plugin ` +
        'around it must pass as well. Fix: move the route out of that plugin, or remove the option.',
        { route: describeRoute(route) }
      )
    }
    if (route.requirement?.restricts !== false) continue
    // Fastify's HEAD route would repeat what is said of its GET.
    const [rule] = route.methods.flatMap((method) => method === 'HEAD' ? [] : finder.firstClosed(route, method) ?? [])
    if (!rule) continue
    events.warn(
      'FST_SEC_PERMIT_ALL_OVERRIDDEN',
      `The route ${describeRoute(route)} says permitAll, but the rule ${describeRule(rule)} must pass as well. ` +
      'Fix: open the path by a URL rule before that one, or remove the option.',
      { route: describeRoute(route) }
    )
  }
}

/** A gate judges logins, and not the sessions that other chains have signed in. */
function warnOfBypassedGates ({ chains }: FilterChainProxy, { events }: Application): void {
  for (const chain of chains.filter(({ policy }) => policy.hasSessions)) {
    const hasFewerGates = ({ login }: FilterChain): boolean => login.gates.all.length < chain.login.gates.all.length
    const other = chainsSigningInFor(chain, chains).find(hasFewerGates)
    if (!other) continue
    events.warn(
      'FST_SEC_GATE_BYPASSED',
      `A login on chain "${other.name}" counts on chain "${chain.name}" too, without passing its gates. ` +
      "Fix: add the gates to both, or make the gated chain 'stateless'."
    )
  }
}

const takesGuesses = ({ takesPassword, throttled, isProgrammatic }: Mechanism): boolean =>
  (takesPassword === true || throttled === true) && !isProgrammatic

function warnOfWeakSettings (
  { chains, debug }: FilterChainProxy,
  { events }: Application,
  { secret, store, session }: SecurityPluginConfigurer
): void {
  const warn = events.weakSetting.bind(events)
  const hasSessions = chains.some(({ mechanisms }) => mechanisms.startsSessions)
  if (hasSessions && !store?.isShared) {
    warn('store', 'Logins are kept in this process, and end with it.', 'set store to redisStore() or sqlStore().')
  }
  if (hasSessions && secret === undefined) {
    warn('secret', 'The secret is random, and changes at each start.', 'set secret.')
  }
  for (const flag of ['secure', 'httpOnly', 'sameSite'] as const) {
    if (session?.cookie?.[flag] !== false) continue
    warn(`session.cookie.${flag}`, `The session cookie has ${flag} switched off.`, 'remove that setting.')
  }
  if (debug) warn('debug', 'web.debug() logs every filter of every request.', 'switch it off.')

  for (const { name, mechanisms, policy, answers, login } of chains) {
    const chain = `Chain "${name}"`
    if (mechanisms.startsSessions && !policy.csrf) {
      warn('csrf', `${chain} signs in by cookie without CSRF protection.`, 'switch csrf() on.')
    }
    if (answers.headers.all.length === 0) {
      warn('headers', `${chain} sends no security headers.`, 'switch headers() on, unless another plugin sends them.')
    }
    if (mechanisms.all.some(takesGuesses) && login.throttles.all.length === 0) {
      warn('loginThrottle', `${chain} lets anyone guess passwords without limit.`, 'switch loginThrottle() on.')
    }
  }
}
