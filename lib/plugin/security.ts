import type { Security } from '../../types/security.js'
import { usersFacade } from '../authentication/users/management/facade.js'
import { explain } from '../report/explain.js'
import { INSPECTION, Inspection } from '../report/inspection.js'
import { publicChain } from '../web/filter-chain.js'
import type { FilterChainProxy } from '../web/filter-chain-proxy.js'
import type { Runtime } from '../web/runtime.js'
import { sessionRegistry } from './session-registry.js'

/** `fastify.security` */
export function securityOf (proxy: FilterChainProxy, runtime: Runtime): Security {
  const inspection = new Inspection(proxy, runtime)
  const security: Security = {
    report: () => inspection.routes().map(({ row }) => row),
    explain: (request) => explain(proxy, runtime, request),
    filterChains: Object.freeze(proxy.chains.map(publicChain)),
    passwordEncoder: proxy.passwordEncoder,
    users: usersFacade(proxy.userManager),
    sessions: sessionRegistry(runtime),
    addHook (name, hook) {
      runtime.events.addHook(name, hook)
      return security
    }
  }
  return Object.defineProperty(security, INSPECTION, { value: inspection })
}
