// The options that several configurers have in common. Each takes them in with `Object.assign(this, …)`.
import type { FastifyRequest } from 'fastify'
import type { UserDetailsService } from '../../types/authentication.js'
import type { Awaitable } from '../../types/common.js'
import type { ErrorHandler } from '../../types/http.js'
import { expectUserService } from '../authentication/users/load-user.js'
import type { ChainBuilder } from '../chain/chain-builder.js'
import { ConfigurationError, invalidOption } from '../errors/configuration.js'
import { expectFunction } from '../support/expect.js'

export type DetailsSource = (request: FastifyRequest) => Awaitable<unknown>

export interface DetailsOption {
  /** Returns `authentication.details`. The default is `{ remoteAddress }`. */
  authenticationDetailsSource (source: DetailsSource): this
}

export const detailsOption = (settings: { detailsSource?: DetailsSource }): DetailsOption => ({
  authenticationDetailsSource (source) {
    settings.detailsSource = expectFunction(source, 'authenticationDetailsSource')
    return this
  }
})

export interface EntryPointOption {
  /** Answers in place of the default when credentials are missing or wrong. */
  authenticationEntryPoint (entryPoint: ErrorHandler): this
}

export const entryPointOption = (settings: { entryPoint?: ErrorHandler | undefined }): EntryPointOption => ({
  authenticationEntryPoint (entryPoint) {
    settings.entryPoint = expectFunction(entryPoint, 'authenticationEntryPoint')
    return this
  }
})

export interface UsersOption {
  /** Has the users whom this mechanism admits. */
  userDetailsService (service: UserDetailsService): this
}

export const usersOption = (settings: { users?: UserDetailsService }): UsersOption => ({
  userDetailsService (service) {
    settings.users = expectUserService(service)
    return this
  }
})

export const missingUsers = (http: ChainBuilder, feature: string): ConfigurationError =>
  new ConfigurationError(
    'FST_SEC_USERS_MISSING',
    `${feature} in chain "${http.name}" has no source of users, and there is no built-in account.`,
    `add one to the configurer:

  authentication (auth) {
    auth.inMemoryAuthentication().withUser('alice').password('{noop}change-me').roles('USER')
  }

or give your own with auth.userDetailsService(service).`
  )

/** Call it in `configure`. The chain's policy is decided by the time that the account store opens. */
export function expectSessions (http: ChainBuilder, feature: string): void {
  function whenOpen (): void {
    if (http.seams.policy.hasSessions) return
    throw invalidOption(
      `${feature} in chain "${http.name}" has no session in which a login could wait for its next step.`,
      'move it to a chain that keeps sessions. It holds on the other chains too.'
    )
  }
  http.runtime.accounts.neededBy(feature, { whenOpen })
}
