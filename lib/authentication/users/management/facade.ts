import type { UserManager } from '../../../../types/users.js'
import { ConfigurationError } from '../../../errors/configuration.js'

/** `fastify.security.users`: the public methods alone, which may be passed around unbound. */
export function usersFacade (manager: UserManager | undefined): UserManager {
  function managed (): UserManager {
    if (manager) return manager
    throw new ConfigurationError('FST_SEC_FEATURE_MISSING', 'security.users has no users that it could write.', 'add inMemoryAuthentication() or sqlAuthentication().')
  }
  return {
    createUser: async (user) => await managed().createUser(user),
    updateUser: async (changes) => await managed().updateUser(changes),
    deleteUser: async (username) => await managed().deleteUser(username),
    userExists: async (username) => await managed().userExists(username),
    changePassword: async (username, current, next) => await managed().changePassword(username, current, next)
  }
}
