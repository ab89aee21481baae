import { compileRequirement } from '../../authorization/requirement.js'
import { ConfigurationError } from '../../errors/configuration.js'
import { expectKeys, expectNoTypos } from '../../support/expect.js'
import { coverageOf, type FilterChainProxy } from '../filter-chain-proxy.js'
import { RouteShape } from '../matchers/route-shape.js'
import type { Runtime } from '../runtime.js'
import { describeRoute, type Route } from './route.js'

/** Once all routes are known: compiles each `authorize`, and makes sure that some chain will enforce it. */
export function checkRoutes (proxy: FilterChainProxy, { routes, routing, events }: Runtime): void {
  const uncovered: string[] = []
  for (const route of routes.all) {
    if (![route.shape.url, `${route.shape.url}/`].includes(route.options.url)) route.shape = new RouteShape(route.options.url, routing)
    const what = `The route ${describeRoute(route)}`
    const declared = declaredRules(route, what)
    if (declared.length > 0) route.requirement = compileRequirement(declared[0], proxy.hierarchy, `The authorize option of ${describeRoute(route)}`)

    expectOpenIfLoginPage(route, proxy, what)
    for (const method of route.methods) {
      const { chains, ignored } = route.hooked ? coverageOf(proxy, method, route.shape) : { chains: [], ignored: false }
      if (chains.length > 0) continue
      if (route.requirement) throw unenforced(what, route.hooked, ignored)
      if (!ignored && method !== 'HEAD') uncovered.push(`${method} ${route.shape.url}`)
    }
  }
  if (uncovered.length > 0) {
    events.warn('FST_SEC_ROUTES_UNCOVERED', `These routes are outside every chain, and anyone may call them: ${uncovered.join(', ')}. ` +
    'Fix: add a chain that matches them, or name them in web.ignoring().', { routes: uncovered })
  }
}

function expectOpenIfLoginPage ({ requirement, methods, shape }: Route, { chains }: FilterChainProxy, what: string): void {
  if (!requirement || requirement.opens || !methods.includes('GET')) return
  if (chains.some(({ endpoints }) => endpoints.some(({ label, path }) => label === 'login page' && path === shape.url))) {
    throw new ConfigurationError('FST_SEC_INVALID_AUTHORIZE', `${what} is a login page, but its authorize option keeps strangers out.`, 'remove the option.')
  }
}

/** A key that is present counts even if its value is undefined, which is then an error and never "no rule". */
function declaredRules ({ options }: Route, what: string): unknown[] {
  const holders: Array<{ authorize?: unknown }> = [options, options.config ?? {}]
  for (const holder of holders) expectNoTypos(Object.keys(holder), ['authorize'], what)
  if ('authorization' in options && !('authorize' in options)) expectKeys({ authorization: true }, ['authorize'], what)
  const declared = holders.filter((holder) => 'authorize' in holder).map((holder) => holder.authorize)
  if (new Set(declared).size > 1) {
    throw new ConfigurationError('FST_SEC_INVALID_AUTHORIZE', `${what} has both authorize and config.authorize.`, 'keep one of them.')
  }
  return declared
}

function unenforced (what: string, hooked: boolean, ignored: boolean): ConfigurationError {
  const [place, remedy] = !hooked
    ? ['lies outside the context in which the plugin was registered', 'register the plugin on the root instance']
    : ignored ? ['is ignored by web.ignoring()', 'take it out of ignoring()'] : ['is outside every chain', 'add a chain that matches it']
  return new ConfigurationError('FST_SEC_AUTHORIZE_UNENFORCED', `${what} has an authorize option, but ${place}.`, `${remedy}, or remove the option.`)
}
