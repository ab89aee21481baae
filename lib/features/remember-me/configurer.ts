import type { UserDetailsService } from '../../../types/authentication.js'
import type { RememberMeServices } from '../../../types/http.js'
import type { Mechanism } from '../../../types/login.js'
import type { PersistentTokenRepository } from '../../../types/remember-me.js'
import type { SharedKey } from '../../builder/shared-key.js'
import { builtChainOf, type ChainBuilder } from '../../chain/chain-builder.js'
import { step } from '../../chain/filters/step.js'
import type { Runtime } from '../../chain/runtime.js'
import { REMEMBER_ME_SERVICES } from '../../chain/shared-objects.js'
import { ConfigurationError } from '../../errors/configuration.js'
import { readCookie } from '../../http/cookies.js'
import { type UsersOption, usersOption } from '../../login/options.js'
import { isUserService } from '../../sessions/sources.js'
import {
  expectBoolean, expectInteger, expectMethods, expectOneOf, expectText, expectToken
} from '../../support/expect.js'
import { startLimitMs } from '../../support/time-limit.js'
import { haveSameData } from '../../support/same-data.js'
import { withOwnTimeLimit } from '../../support/time-limit.js'
import { rememberMeFilter } from './filter.js'
import { persistentTokens } from './persistent-tokens.js'
import { type Backing, type CookieServices, cookieServices, type CookieSettings } from './services.js'
import { type Algorithm, ALGORITHMS, signedTokens } from './signed-tokens.js'
import { repositoryTable, storeTable, type TokenTable } from './token-table.js'
import type { Tokens } from './tokens.js'

/** For each application, whose tokens are in which repository, where rows have a name and no source. */
const inRepositories = new WeakMap<Runtime, Array<{ table: TokenTable, users: UserDetailsService }>>()

/** For each application, whose users each cookie is for. */
const cookieOwners = new WeakMap<Runtime, Map<string, UserDetailsService>>()

function warnIfShared ({ runtime, name }: ChainBuilder, cookieName: string, users: UserDetailsService): void {
  const owners = cookieOwners.get(runtime) ?? new Map<string, UserDetailsService>()
  if (!haveSameData(owners.get(cookieName) ?? users, users)) {
    runtime.events.warn(
      'FST_SEC_COOKIE_SHARED',
      `Chain "${name}" and another with other users both use the cookie ${cookieName}, ` +
      "so each clears the other's. Fix: give one of them a rememberMeCookieName()."
    )
  }
  cookieOwners.set(runtime, owners.set(cookieName, users))
}

export interface RememberMeConfigurer extends UsersOption {}

/**
 * Signs a returning browser in by a long-lived cookie. By default it loads users from the chain's default user service.
 */
export class RememberMeConfigurer {
  readonly #settings: { users?: UserDetailsService } = {}
  #cookie: CookieSettings = {
    cookieName: 'remember-me',
    parameter: 'remember-me',
    always: false,
    validitySeconds: 1_209_600
  }

  #key: string | undefined
  #matchingAlgorithm: Algorithm = 'SHA256'
  #isPersistent = false
  #repository: PersistentTokenRepository | undefined
  #services: CookieServices | undefined
  #backing: Backing | undefined
  #mechanism: Mechanism | undefined

  constructor () {
    Object.assign(this, usersOption(this.#settings))
  }

  /** Signs the cookies. The default is derived from the plugin's secret. */
  key (key: string): this {
    this.#key = expectText(key, 'The remember-me key')
    return this
  }

  tokenValiditySeconds (seconds: number): this {
    return this.#set({ validitySeconds: expectInteger(seconds, 'tokenValiditySeconds', 1) })
  }

  rememberMeParameter (name: string): this {
    return this.#set({ parameter: expectText(name, 'rememberMeParameter') })
  }

  rememberMeCookieName (name: string): this {
    return this.#set({ cookieName: expectToken(name, 'rememberMeCookieName') })
  }

  alwaysRemember (always = true): this {
    return this.#set({ always: expectBoolean(always, 'The argument of alwaysRemember()') })
  }

  /** For cookies from before Spring Security 5.8, which do not name their algorithm. */
  matchingAlgorithm (algorithm: Algorithm): this {
    this.#matchingAlgorithm = expectOneOf(algorithm, ALGORITHMS, 'matchingAlgorithm')
    return this
  }

  /** Uses rotating tokens in the store in place of a signature. */
  persistent (): this {
    this.#isPersistent = true
    return this
  }

  /** Like `persistent()`, with the tokens kept elsewhere. */
  tokenRepository (repository: PersistentTokenRepository): this {
    this.#repository = expectMethods(
      repository,
      ['createNewToken', 'getTokenForSeries', 'updateToken', 'removeUserTokens'],
      'A token repository'
    )
    return this.persistent()
  }

  init (http: ChainBuilder): void {
    const offer = this.#cookie.always ? undefined : { rememberMeParameter: this.#cookie.parameter }
    this.#mechanism = http.seams.mechanisms.add(
      withOwnTimeLimit({ name: 'rememberMe', keeps: 'session', offer, isAutomatic: true })
    )
    if (http.getSharedObject(REMEMBER_ME_SERVICES)) return
    const services = withOwnTimeLimit(cookieServices(this.#cookie, () => this.#backing as Backing, http.runtime))
    this.#services = services
    http.setSharedObject(REMEMBER_ME_SERVICES, services)
    // They cannot work without `configure`.
    http.seams.onWithdrawal(() => {
      const key: SharedKey<RememberMeServices | undefined> = REMEMBER_ME_SERVICES
      if (http.getSharedObject(key) === services) http.setSharedObject(key, undefined)
    })
    http.seams.login.onDisplace.add(services.forgetOthers)
  }

  async configure (http: ChainBuilder): Promise<void> {
    await this.#repository?.prepare?.(startLimitMs(http.runtime.fastify.initialConfig))
    const services = http.getSharedObject(REMEMBER_ME_SERVICES) as RememberMeServices
    const { cookieName } = this.#cookie
    const isOurs = services === this.#services
    // A replacement may still hand its work on to ours.
    if (this.#services) this.#backing = this.#back(http)
    http.runtime.logins.remembersFor(this.#cookie.validitySeconds * 1000)
    const filter = rememberMeFilter(
      http.seams.login,
      this.#mechanism as Mechanism,
      services,
      ({ request }) => !isOurs || readCookie(request, cookieName) !== undefined
    )
    http.addFilter(
      this.#services && this.#isPersistent ? { ...filter, onSend: step(this.#services.noteDelivery) } : filter
    )
  }

  #back (http: ChainBuilder): Backing {
    const { runtime } = http
    const users = this.#settings.users ?? http.authenticationBuilder.getDefaultUserDetailsService()
    if (!users) {
      throw new ConfigurationError(
        'FST_SEC_USERS_MISSING',
        `rememberMe() in chain "${http.name}" cannot load users.`,
        'add userDetailsService(…), or remove rememberMe().'
      )
    }
    warnIfShared(http, this.#cookie.cookieName, users)
    const ofChain = http.manager?.sources ?? []
    const isSeparate = !ofChain.includes(users)
    if (isSeparate) {
      if (!runtime.sources.nameOf(users)) runtime.sources.name(users, `chain ${http.name} remember-me`)
      http.seams.policy.sources.add(users)
    }
    // A service that the application names has every user who signs in here.
    // One of the chain's own has no other service's.
    const covers = (service: object | undefined): boolean =>
      this.#settings.users !== undefined && (isSeparate || !isUserService(service))
    for (const source of ofChain.filter(covers)) runtime.sources.share(users, source)
    return {
      users,
      tokens: this.#tokens(users, runtime),
      covers,
      chain: () => builtChainOf(http),
      isComposite: ofChain.filter(isUserService).length > 1
    }
  }

  #tokens (users: UserDetailsService, runtime: Runtime): Tokens {
    const { logins, secrets, store } = runtime
    const validityMs = this.#cookie.validitySeconds * 1000
    if (!this.#isPersistent) {
      if (this.#key !== undefined && this.#key.length < 32) {
        runtime.events.weakSetting(
          'rememberMe.key',
          "The remember-me key is short. With it and a copy of the users' table, anyone can forge a cookie.",
          'use 32 random characters.'
        )
      }
      const keys = this.#key === undefined ? secrets.digests('remember-me key', '') : [this.#key] as const
      return signedTokens({ keys, validityMs, matchingAlgorithm: this.#matchingAlgorithm, users, runtime })
    }
    if (!this.#repository) {
      return persistentTokens({
        table: storeTable(store, validityMs),
        validityMs,
        users,
        runtime,
        trustsUnbound: async () => false
      })
    }

    const table = repositoryTable(this.#repository, runtime.inTime)
    const uses = inRepositories.get(runtime) ?? []
    uses.push({ table, users })
    inRepositories.set(runtime, uses)
    logins.onRevoke(table.removeAll, users)
    // Another application may have begun the series. If other users' repository has it too, they share a table.
    async function trustsUnbound (series: string): Promise<boolean> {
      const others = uses.filter((use) => !haveSameData(use.users, users))
      return !(await Promise.all(others.map((use) => use.table.find(series)))).some(Boolean)
    }
    return persistentTokens({ table, validityMs, users, runtime, trustsUnbound })
  }

  #set (changes: Partial<CookieSettings>): this {
    this.#cookie = { ...this.#cookie, ...changes }
    return this
  }
}
