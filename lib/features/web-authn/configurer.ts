import type { EntryPoint, Mechanism } from '../../../types/login.js'
import { BUILT_IN_ORDER } from '../../builder/configurer.js'
import { builtChainOf, type ChainBuilder } from '../../chain/chain-builder.js'
import type { Exchange } from '../../chain/exchange.js'
import { factorsOf } from '../../chain/factor-registry.js'
import { ownEndpoint } from '../../chain/own-endpoints.js'
import { ConfigurationError } from '../../errors/configuration.js'
import { bodyField } from '../../http/body.js'
import { PASSKEY_SCRIPT } from '../../http/pages/passkey-script.js'
import { expectPlainPath } from '../../http/urls.js'
import { InteractiveLogin, type LoginOptions, loginOptions } from '../../login/interactive.js'
import { expectSessions } from '../../login/options.js'
import { expectBoolean, expectText, expectTexts } from '../../support/expect.js'
import { memberOf } from '../../support/plain-data.js'
import { loadCeremonies } from './ceremonies.js'
import { passkeyMethod } from './proof-method.js'
import { Registration } from './registration.js'
import { expectOrigin, expectRpId, relyingPartyOf } from './relying-party.js'
import { belowRegistration, scriptUrlOf, type WebAuthnSettings } from './settings.js'
import { PasskeySignIn } from './sign-in.js'

export interface WebAuthnConfigurer extends LoginOptions {}

/** Passkeys: as a login of their own, as a second factor, and for step-up. */
export class WebAuthnConfigurer {
  readonly order?: number = BUILT_IN_ORDER
  readonly #login = new InteractiveLogin('That passkey was not accepted', { leadsToStartPage: true })
  readonly #settings: WebAuthnSettings = {
    hasRegistrationPage: true,
    registrationUrl: '/webauthn/register',
    authenticationOptionsUrl: '/webauthn/authenticate/options',
    loginProcessingUrl: '/login/webauthn'
  }

  #mechanism: Mechanism | undefined

  constructor () {
    Object.assign(this, loginOptions(this.#login))
  }

  /** The domain that passkeys are made for. The default is the host of `baseUrl`. Under another, none of them works. */
  rpId (id: string): this {
    this.#settings.rpId = expectRpId(id)
    return this
  }

  /** The application's name in a browser's dialogs. The default is the `rpId`. */
  rpName (name: string): this {
    this.#settings.rpName = expectText(name, 'The argument of rpName()')
    return this
  }

  /** Where the pages that use passkeys are served. The default is the origin of `baseUrl`. */
  allowedOrigins (...origins: Array<string | readonly string[]>): this {
    this.#settings.allowedOrigins = expectTexts(origins.flat(), 'allowedOrigins()').map(expectOrigin)
    return this
  }

  /** Leaves the GET of the registration URL to the application. */
  disableDefaultRegistrationPage (disable = true): this {
    this.#settings.hasRegistrationPage = !expectBoolean(disable, 'The argument of disableDefaultRegistrationPage()')
    return this
  }

  /** The endpoints below it move along. */
  registrationUrl (url: string): this {
    this.#settings.registrationUrl = expectPlainPath(url, 'registrationUrl')
    return this
  }

  authenticationOptionsUrl (url: string): this {
    this.#settings.authenticationOptionsUrl = expectPlainPath(url, 'authenticationOptionsUrl')
    return this
  }

  loginProcessingUrl (url: string): this {
    this.#settings.loginProcessingUrl = expectPlainPath(url, 'loginProcessingUrl')
    return this
  }

  init (http: ChainBuilder): void {
    const { settings } = this.#login
    const { loginProcessingUrl: action, authenticationOptionsUrl: optionsUrl } = this.#settings
    const mechanism: Mechanism = {
      name: 'webAuthn',
      keeps: 'session',
      offer: { passkeys: { action, optionsUrl, scriptUrl: scriptUrlOf(this.#settings) } },
      get details () { return settings.detailsSource },
      get entryPoint (): EntryPoint | undefined {
        const { loginPage } = settings
        const hasPage = (other: Mechanism): boolean => other !== mechanism && other.entryPoint?.kind === 'page'
        const sharesPage = loginPage === undefined && http.seams.mechanisms.all.some(hasPage)
        return sharesPage ? undefined : { kind: 'page', loginPage }
      }
    }
    this.#mechanism = mechanism
    this.#login.init(http, mechanism)
  }

  async configure (http: ChainBuilder): Promise<void> {
    const { runtime } = http
    const mechanism = this.#mechanism as Mechanism
    const ceremonies = await loadCeremonies(relyingPartyOf(this.#settings, runtime))
    expectSessions(http, 'webAuthn()')
    runtime.accounts.neededBy('webAuthn()', { passkeys: true, whenOpen: () => expectUserService(http) })
    factorsOf(runtime).addMethod(passkeyMethod(http, ceremonies, this.#settings))

    const signIn = new PasskeySignIn(ceremonies, mechanism, this.#login.configure(http, mechanism))
    addEndpoints(http, this.#settings, signIn, new Registration(ceremonies, this.#settings))
  }
}

function expectUserService (http: ChainBuilder): void {
  if (http.runtime.accounts.sourcesOf(builtChainOf(http)).some(({ users }) => users)) return
  throw new ConfigurationError(
    'FST_SEC_USERS_MISSING',
    `webAuthn() in chain "${http.name}" has no source of users from which a passkey's owner could be loaded.`,
    'add auth.inMemoryAuthentication(), auth.sqlAuthentication() or auth.userDetailsService(service).'
  )
}

function sendScript ({ reply }: Exchange): void {
  reply.type('text/javascript; charset=utf-8').send(PASSKEY_SCRIPT)
}

function addEndpoints (
  { seams: { endpoints } }: ChainBuilder,
  settings: WebAuthnSettings,
  signIn: PasskeySignIn,
  registration: Registration
): void {
  const { registrationUrl, authenticationOptionsUrl, loginProcessingUrl, hasRegistrationPage } = settings
  const feature = 'webAuthn()'
  const options = { feature, role: 'passkeyOptions', option: 'authenticationOptionsUrl' }
  const login = { feature, role: 'passkeyLogin', option: 'loginProcessingUrl' }
  const own = { feature, role: 'passkeys', option: 'registrationUrl', needsLogin: true }
  const page = {
    ...ownEndpoint(own, 'GET', registrationUrl, (exchange) => registration.show(exchange)),
    remedy: 'remove the route, or call webAuthn().disableDefaultRegistrationPage().'
  }
  const removeByPath = ownEndpoint(own, 'DELETE', registrationUrl, (exchange) =>
    registration.remove(exchange, memberOf(exchange.request.params, '*')))
  for (const endpoint of [
    ownEndpoint(options, 'POST', authenticationOptionsUrl, (exchange) => signIn.sendOptions(exchange)),
    ownEndpoint(login, 'POST', loginProcessingUrl, (exchange) => signIn.take(exchange)),
    { ...ownEndpoint(login, 'GET', scriptUrlOf(settings), sendScript), isOptional: true },
    ...hasRegistrationPage ? [page] : [],
    ownEndpoint(own, 'POST', registrationUrl, (exchange) => registration.add(exchange)),
    ownEndpoint(own, 'POST', belowRegistration(settings, 'options'), (exchange) => registration.sendOptions(exchange)),
    ownEndpoint(own, 'GET', belowRegistration(settings, 'credentials'), (exchange) => registration.list(exchange)),
    ownEndpoint(own, 'POST', belowRegistration(settings, 'rename'), (exchange) => registration.rename(exchange)),
    ownEndpoint(own, 'POST', belowRegistration(settings, 'remove'), (exchange) =>
      registration.remove(exchange, bodyField(exchange.request, 'id'))),
    { ...removeByPath, isForSubpaths: true }
  ]) endpoints.add(endpoint)
  endpoints.wake({ isNeeded: true })
}
