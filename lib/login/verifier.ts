import type {
  AuthenticationResult, Credentials, Factor, UserAuthentication, UserDetails, UserDetailsService
} from '../../types/authentication.js'
import type { Awaitable } from '../../types/common.js'
import type { Mechanism, Verified } from '../../types/login.js'
import {
  authenticationOfUser, erased, provenanceOf, toAuthentication, vouch
} from '../authentication/authentication.js'
import { isUsername, isWellFormedPassword } from '../authentication/credentials.js'
import { combinedProofs, provedNow } from '../authentication/factors.js'
import { badCredentials, providerNotFound, statusFailure } from '../authentication/failures.js'
import { ProviderManager } from '../authentication/provider-manager.js'
import { findUser, loadUser } from '../authentication/users/load-user.js'
import type { Exchange } from '../chain/exchange.js'
import type { Guess } from '../chain/login-steps.js'
import { addressOf } from '../http/proxies.js'

export type LoginProof = Credentials | (() => Awaitable<Verified>)

/** Who somebody says they are, ready to be checked. */
export interface Claim {
  /** Set for what can be guessed. */
  readonly guess?: Guess | undefined
  /** Resolves to the user, or rejects. */
  verify (): Promise<UserAuthentication>
}

const detailsOf = ({ request, runtime }: Exchange, mechanism: Mechanism): Awaitable<unknown> =>
  mechanism.details
    ? runtime.inTime('The details source', mechanism.details(request))
    : { remoteAddress: addressOf(request) }

/** Finds out who somebody is: by the chain's manager, by the mechanism's `verify`, or by a function. */
export class Verifier {
  readonly #manager: ProviderManager | undefined
  readonly #users: UserDetailsService | undefined

  constructor (manager: ProviderManager | undefined, users: UserDetailsService | undefined) {
    this.#manager = manager
    this.#users = users
  }

  async claimOf (exchange: Exchange, mechanism: Mechanism, proof: LoginProof): Promise<Claim> {
    const { request } = exchange
    if (typeof proof === 'function') return { verify: () => this.#verifyBy(exchange, mechanism, proof) }

    const details = mechanism.verify ? proof.details : proof.details ?? await detailsOf(exchange, mechanism)
    const credentials: Credentials = { ...proof, details }
    const verify = (): Promise<UserAuthentication> => this.#verifyCredentials(exchange, mechanism, credentials)
    const isPassword = credentials.kind === 'password'
    if (!isPassword && !mechanism.throttled) return { verify }

    const isForSources = isPassword && !mechanism.verify
    const target = isForSources ? credentials : this.#nameOfSecret(exchange, mechanism)
    if (isPassword ? isWellFormedPassword(credentials) : isUsername(credentials.username)) {
      const { manager = this.#manager } = mechanism
      const asksLimitFirst = isForSources && manager instanceof ProviderManager && manager.asksLimitFirst
      return { verify, guess: { request, username: credentials.username as string, target, asksLimitFirst } }
    }
    // Malformed credentials fail unchecked and are no guess. Counted, they could flood the counters for free.
    // The manager refuses a password itself, and tells its publisher.
    return { verify: isForSources ? verify : () => Promise.reject(badCredentials()) }
  }

  /** Namesakes in two services have secrets of their own. */
  #nameOfSecret ({ runtime }: Exchange, { name, users = this.#users }: Mechanism): string {
    return `mechanism ${name} ${runtime.sources.commonNameOf(users) ?? runtime.sources.nameOf(users) ?? ''}`
  }

  async #verifyCredentials (
    exchange: Exchange,
    mechanism: Mechanism,
    credentials: Credentials
  ): Promise<UserAuthentication> {
    const { verify, manager = this.#manager } = mechanism
    if (verify) {
      const check = (): Awaitable<Verified> => verify.call(mechanism, credentials, exchange.request)
      const user = await this.#verifyBy(exchange, mechanism, check, credentials.details)
      return credentials.kind === 'password' ? withFactors(user, ['password']) : user
    }
    if (!manager) throw providerNotFound()
    return provedBy(mechanism, await manager.attempt(credentials))
  }

  async #verifyBy (
    exchange: Exchange,
    mechanism: Mechanism,
    verify: () => Awaitable<Verified>,
    given?: unknown
  ): Promise<UserAuthentication> {
    const verified = await exchange.runtime.inTime("A mechanism's verify()", verify(), mechanism)
    if (!verified) throw badCredentials()
    const user = typeof verified === 'string' ? await this.#localUser(exchange, mechanism, verified) : userOf(verified)
    // A barred account is refused for that, whatever the details source would make of it.
    expectActive(user)
    if (mechanism.isAutomatic) return user
    const known = given ?? (mechanism.details ? undefined : user.details)
    const details = known ?? await detailsOf(exchange, mechanism)
    return provedBy(mechanism, erased(toAuthentication(user, { details })))
  }

  /** Their login remembers the service, and so follows the account from then on. */
  async #localUser ({ runtime, chain }: Exchange, mechanism: Mechanism, username: string): Promise<UserAuthentication> {
    const users = mechanism.users ?? this.#users
    if (!users) {
      throw new TypeError(`The mechanism "${mechanism.name}" named a user, but has no user service to load them from`)
    }
    const found = isUsername(username) ? await findUser(users, username, runtime.inTime) : undefined
    if (!found) throw badCredentials()
    const { user, lookupName } = found
    const authentication = authenticationOfUser(user, users, {}, lookupName)
    if (mechanism.keeps === 'request') return authentication

    const confirm = async (): Promise<boolean> => {
      const current = await loadUser(users, lookupName, runtime.inTime)
      return current?.username === user.username && !statusFailure(current)
    }
    // A login counts only on the chains that use its source.
    const source = chain && !chain.policy.sources.has(users) ? chain.source : users
    return vouch(authentication, { ...provenanceOf(authentication), source, confirm })
  }
}

const withFactors = (user: UserAuthentication, factors: readonly Factor[]): UserAuthentication =>
  factors.reduce((proved, factor) => toAuthentication(proved, combinedProofs(proved, provedNow(factor))), user)

/** A manager has checked a password, also where the mechanism asked it by itself. */
function provedBy ({ factor }: Mechanism, user: UserAuthentication): UserAuthentication {
  const byPassword = provenanceOf(user)?.byPassword && user.factors?.password === undefined
  return withFactors(user, [...byPassword ? ['password' as const] : [], ...factor ? [factor] : []])
}

/** An application may return its account's row, whose flags must then count. */
function userOf (verified: AuthenticationResult): UserAuthentication {
  if (typeof verified.name !== 'string') {
    throw new TypeError('verify() must return a username, { name, authorities } or nothing')
  }
  const user = toAuthentication(verified)
  const failure = statusFailure(verified as object as UserDetails)
  if (failure) throw failure
  return user
}

/** Whoever verified a local user, a barred account gets no further. */
export function expectActive (authentication: UserAuthentication): UserAuthentication {
  const account = provenanceOf(authentication)?.account
  const failure = account && statusFailure(account)
  if (failure) throw failure
  return authentication
}
