import type { Security } from '../../types/security.js'
import type { UserManager } from '../../types/users.js'
import { accountManager } from '../accounts/manager.js'
import { publicChain } from '../chain/filter-chain.js'
import { ConfigurationError } from '../errors/configuration.js'
import { sessionRegistry } from '../login/session-registry.js'
import { explain } from '../report/explain.js'
import { Inspection, INSPECTION } from '../report/inspection.js'
import type { FilterChainProxy } from '../routes/filter-chain-proxy.js'
import type { Application } from '../routes/route-table.js'

/** `fastify.security` */
export function securityOf (proxy: FilterChainProxy, runtime: Application): Security {
  const inspection = new Inspection(proxy, runtime)
  const security: Security = {
    report: () => inspection.routes().map(({ row }) => row),
    explain: (request) => explain(proxy, runtime, request),
    filterChains: Object.freeze(proxy.chains.map(publicChain)),
    passwordEncoder: proxy.passwordEncoder,
    users: usersFacade(proxy.userManager),
    sessions: sessionRegistry(runtime),
    accounts: accountManager(runtime),
    addHook (name, hook) {
      runtime.events.addHook(name, hook)
      return security
    }
  }
  return Object.defineProperty(security, INSPECTION, { value: inspection })
}

/** `fastify.security.users`: the public methods alone, which may be passed around unbound. */
function usersFacade (manager: UserManager | undefined): UserManager {
  function managed (): UserManager {
    if (manager) return manager
    throw new ConfigurationError(
      'FST_SEC_FEATURE_MISSING',
      'security.users has no users that it could write.',
      'add inMemoryAuthentication() or sqlAuthentication().'
    )
  }
  return {
    createUser: async (user) => await managed().createUser(user),
    updateUser: async (changes) => await managed().updateUser(changes),
    deleteUser: async (username) => await managed().deleteUser(username),
    userExists: async (username) => await managed().userExists(username),
    changePassword: async (username, current, next) => await managed().changePassword(username, current, next)
  }
}
