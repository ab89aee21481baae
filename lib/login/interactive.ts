import type { UserAuthentication } from '../../types/authentication.js'
import type { ErrorHandler, Handler, SecurityContextRepository } from '../../types/http.js'
import type { Mechanism } from '../../types/login.js'
import type { ChainBuilder } from '../chain/chain-builder.js'
import { DEFAULT_LOGIN_URL, type MechanismList } from '../chain/mechanisms.js'
import { requestCacheOf } from '../chain/request-cache.js'
import type { Forward } from '../chain/runtime.js'
import { SECURITY_CONTEXT_REPOSITORY } from '../chain/shared-objects.js'
import { expectLocalUrl, expectUrl, withFlag } from '../http/urls.js'
import { requestsFor } from '../matching/selectors.js'
import { expectBoolean, expectFunction, expectMethods } from '../support/expect.js'
import { answerLoginsOf, type LoginAnswers, loginAnswers } from './answers.js'
import { type DetailsOption, detailsOption, type DetailsSource } from './options.js'

interface LoginSettings {
  loginPage?: string
  successUrl?: string
  alwaysUseSuccessUrl?: boolean
  failureUrl?: string
  successForwardUrl?: string | undefined
  failureForwardUrl?: string | undefined
  successHandler?: Handler<UserAuthentication>
  failureHandler?: ErrorHandler
  detailsSource?: DetailsSource
  repository?: SecurityContextRepository
  permitAll?: boolean
}

/** What can be set on every interactive login. */
export interface LoginOptions extends DetailsOption {
  /** The application's own page, to which strangers are sent. It is always open to GET. */
  loginPage (url: string): this
  /** Where a login leads when no request was saved, or always. */
  defaultSuccessUrl (url: string, always?: boolean): this
  failureUrl (url: string): this
  /** Answers a login with the handler of this route, within the same request, instead of a redirect. */
  successForwardUrl (url: string): this
  /** The same for a failed login. */
  failureForwardUrl (url: string): this
  successHandler (handler: Handler<UserAuthentication>): this
  failureHandler (handler: ErrorHandler): this
  /** Replaces the chain's repository. */
  securityContextRepository (repository: SecurityContextRepository): this
  /** Opens the login page, the processing URL and the failure URL to everyone. */
  permitAll (permit?: boolean): this
  /** Whether `loginPage()` was called on this login. */
  isCustomLoginPage (): boolean
  /** This login's own page, or else the chain's, which is known from the configure phase on. */
  getLoginPage (): string
  /** The default is the login page with `?error`. */
  getFailureUrl (): string
}

/** What form login, OpenID login and logins of the application's own share: their options, and their answers. */
export class InteractiveLogin {
  readonly settings: LoginSettings = {}
  readonly #failureMessage: string | undefined
  readonly #defaultSuccessUrl: string | undefined
  #mechanisms: MechanismList | undefined

  /**
   * `failureMessage` is for a login at which the user types no credentials of ours.
   * With `leadsToStartPage` it ends by default where the chain's other logins do.
   */
  constructor (failureMessage?: string, { leadsToStartPage = false } = {}) {
    this.#defaultSuccessUrl = leadsToStartPage ? undefined : '/'
    this.#failureMessage = failureMessage
  }

  get page (): string {
    return this.settings.loginPage ?? this.#mechanisms?.loginUrl ?? DEFAULT_LOGIN_URL
  }

  get failureUrl (): string {
    return this.settings.failureUrl ?? withFlag(this.page, 'error')
  }

  init (http: ChainBuilder, mechanism: Mechanism): void {
    this.#mechanisms = http.seams.mechanisms
    http.seams.mechanisms.add(mechanism)
    if (this.settings.repository) http.setSharedObject(SECURITY_CONTEXT_REPOSITORY, this.settings.repository)
  }

  /** `endpoint` is the path to which the login is posted. */
  configure (http: ChainBuilder, mechanism: Mechanism, endpoint?: string): LoginAnswers {
    const { settings, failureUrl } = this
    const opened = settings.permitAll ? [mechanism.entryPoint && this.page, failureUrl, endpoint] : []
    for (const selector of opened.flatMap((url) => url ? requestsFor(url) : [])) http.seams.policy.open.add(selector)

    if (settings.successUrl !== undefined) http.seams.answers.landingPages.add(settings.successUrl)

    const forward = (option: 'successForwardUrl' | 'failureForwardUrl'): Forward | undefined => {
      const url = settings[option]
      return url === undefined ? undefined : http.runtime.forwardTo(url, option, 'POST')
    }
    return answerLoginsOf(mechanism, loginAnswers({
      successUrl: settings.successUrl ?? this.#defaultSuccessUrl,
      alwaysUseSuccessUrl: settings.alwaysUseSuccessUrl ?? false,
      failureUrl,
      failureMessage: this.#failureMessage,
      successForward: forward('successForwardUrl'),
      failureForward: forward('failureForwardUrl'),
      successHandler: settings.successHandler,
      failureHandler: settings.failureHandler,
      requestCache: requestCacheOf(http)
    }))
  }
}

export function loginOptions (login: InteractiveLogin): LoginOptions {
  const { settings } = login
  return {
    ...detailsOption(settings) as LoginOptions,
    loginPage (url) {
      settings.loginPage = expectLocalUrl(url, 'loginPage')
      return this
    },
    defaultSuccessUrl (url, always = false) {
      settings.successUrl = expectUrl(url, 'defaultSuccessUrl')
      settings.alwaysUseSuccessUrl = expectBoolean(always, 'The second argument of defaultSuccessUrl()')
      settings.successForwardUrl = undefined
      return this
    },
    failureUrl (url) {
      settings.failureUrl = expectUrl(url, 'failureUrl')
      settings.failureForwardUrl = undefined
      return this
    },
    successForwardUrl (url) {
      settings.successForwardUrl = expectLocalUrl(url, 'successForwardUrl')
      return this
    },
    failureForwardUrl (url) {
      settings.failureForwardUrl = expectLocalUrl(url, 'failureForwardUrl')
      return this
    },
    successHandler (handler) {
      settings.successHandler = expectFunction(handler, 'successHandler')
      return this
    },
    failureHandler (handler) {
      settings.failureHandler = expectFunction(handler, 'failureHandler')
      return this
    },
    securityContextRepository (repository) {
      settings.repository = expectMethods(repository, ['load', 'save'], 'A security-context repository')
      return this
    },
    permitAll (permit = true) {
      settings.permitAll = expectBoolean(permit, 'The argument of permitAll()')
      return this
    },
    isCustomLoginPage: () => settings.loginPage !== undefined,
    getLoginPage: () => login.page,
    getFailureUrl: () => login.failureUrl
  }
}
