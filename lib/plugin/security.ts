import type { SourceOption } from '../../types/accounts.js'
import type { Security } from '../../types/security.js'
import type { UserManager } from '../../types/users.js'
import { accountManager } from '../accounts/manager.js'
import type { Holder } from '../accounts/sources.js'
import { DEFAULT_SOURCE } from '../accounts/store/store.js'
import { publicChain } from '../chain/filter-chain.js'
import { ConfigurationError, invalidOption } from '../errors/configuration.js'
import { sessionRegistry } from '../login/session-registry.js'
import { explain } from '../report/explain.js'
import { Inspection, INSPECTION } from '../report/inspection.js'
import type { FilterChainProxy } from '../routes/filter-chain-proxy.js'
import type { Application } from '../routes/route-table.js'
import { expectKeys } from '../support/expect.js'
import { isPlainObject } from '../support/plain-data.js'

/** `fastify.security` */
export function securityOf (proxy: FilterChainProxy, runtime: Application): Security {
  const inspection = new Inspection(proxy, runtime)
  const security: Security = {
    report: () => inspection.routes().map(({ row }) => row),
    explain: (request) => explain(proxy, runtime, request),
    filterChains: Object.freeze(proxy.chains.map(publicChain)),
    passwordEncoder: proxy.passwordEncoder,
    users: usersFacade(proxy.userManager, runtime.accounts.holders),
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
function usersFacade (last: UserManager | undefined, holders: readonly Holder[]): UserManager {
  function named (source: string): UserManager {
    const isUnnamed = holders.every(({ declared }) => declared?.name === undefined)
    const manager = source === DEFAULT_SOURCE && isUnnamed
      ? last
      : holders.find((holder) => holder.manager && holder.declared?.name === source)?.manager
    if (manager) return manager
    throw invalidOption(
      'security.users has no source of that name that it could write.',
      'pass the name() of an inMemoryAuthentication() or sqlAuthentication().'
    )
  }

  /** A method that is handed to `map()` gets an index here. */
  function managed (options: SourceOption | undefined): UserManager {
    const { source } = isPlainObject(options) ? expectKeys<SourceOption>(options, ['source'], 'The options') : {}
    if (source !== undefined) return named(source)
    if (last) return last
    throw new ConfigurationError(
      'FST_SEC_FEATURE_MISSING',
      'security.users has no users that it could write.',
      'add inMemoryAuthentication() or sqlAuthentication().'
    )
  }
  return {
    createUser: async (user, options) => await managed(options).createUser(user),
    updateUser: async (changes, options) => await managed(options).updateUser(changes),
    deleteUser: async (username, options) => await managed(options).deleteUser(username),
    userExists: async (username, options) => await managed(options).userExists(username),
    changePassword: async (username, current, next, options) =>
      await managed(options).changePassword(username, current, next)
  }
}
