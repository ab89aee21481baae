import type { ChainBuilder } from '../../chain/chain-builder.js'
import { factorsOf } from '../../chain/factor-registry.js'
import { ownEndpoint } from '../../chain/own-endpoints.js'
import { invalidOption } from '../../errors/configuration.js'
import { expectPlainPath } from '../../http/urls.js'
import { expectSessions } from '../../login/options.js'
import { expectFunction, expectNumber, expectText } from '../../support/expect.js'
import { codeMethod } from './code-method.js'
import { Enrolment, heldEnrollee } from './enrolment.js'
import { Gate } from './gate.js'
import { removeApp, renewRecoveryCodes, showOverview } from './management.js'
import { showSecondStep, takeSecondStep } from './second-step.js'
import { confirmUrlOf, type MultiFactorSettings, removeUrlOf, type RequiredFor } from './settings.js'
import { loadTotp, type Totp } from './totp.js'

const DAY_MS = 86_400_000
/** No browser keeps a cookie longer. */
const MAX_TRUST_DAYS = 400

/** Authenticator apps and recovery codes. Once a user has an app, every way to sign in asks for a second factor. */
export class MultiFactorConfigurer {
  readonly #settings: MultiFactorSettings = {
    secondFactorUrl: '/login/second-factor',
    totpUrl: '/account/totp',
    recoveryCodesUrl: '/account/recovery-codes',
    requiredFor: []
  }

  /** Chooses users who must enrol before they get in. Calls add up. */
  requiredFor (isRequired: RequiredFor): this {
    this.#settings.requiredFor.push(expectFunction(isRequired, 'The argument of requiredFor()'))
    return this
  }

  /** Lets a user skip the second factor in one browser. Such a login does not satisfy `multiFactor`. */
  trustDevices (days: number): this {
    if (expectNumber(days, 'The argument of trustDevices()', 0.00001) > MAX_TRUST_DAYS) {
      throw invalidOption('trustDevices() outlasts any cookie.', `pass at most ${MAX_TRUST_DAYS} days.`)
    }
    this.#settings.trustMs = days * DAY_MS
    return this
  }

  /** The application's name in an authenticator app. The default is its host. */
  issuer (name: string): this {
    this.#settings.issuer = expectText(name, 'The argument of issuer()')
    return this
  }

  secondFactorUrl (url: string): this {
    this.#settings.secondFactorUrl = expectPlainPath(url, 'secondFactorUrl')
    return this
  }

  /** `/confirm` and `/remove` move along. */
  totpUrl (url: string): this {
    this.#settings.totpUrl = expectPlainPath(url, 'totpUrl')
    return this
  }

  recoveryCodesUrl (url: string): this {
    this.#settings.recoveryCodesUrl = expectPlainPath(url, 'recoveryCodesUrl')
    return this
  }

  async configure (http: ChainBuilder): Promise<void> {
    expectSessions(http, 'multiFactor()')
    const totp = await loadTotp()
    const factors = factorsOf(http.runtime)
    const gate = factors.gate instanceof Gate ? factors.gate : new Gate(http.runtime)
    factors.gate = gate
    gate.install({ http, settings: this.#settings })
    factors.addMethod(codeMethod(http, totp, this.#settings))
    addEndpoints(http, totp, this.#settings)
  }
}

function addEndpoints ({ seams: { endpoints } }: ChainBuilder, totp: Totp, settings: MultiFactorSettings): void {
  const { secondFactorUrl, totpUrl, recoveryCodesUrl, requiredFor } = settings
  const enrolment = new Enrolment(totp, settings)
  const feature = 'multiFactor()'
  const step = { feature, role: 'secondFactor', option: 'secondFactorUrl' }
  const app = { feature, role: 'totp', option: 'totpUrl', needsLogin: true }
  // Whoever must enrol is not signed in yet.
  const newApp = { ...app, needsLogin: requiredFor.length === 0 }
  const codes = { ...app, role: 'recoveryCodes', option: 'recoveryCodesUrl' }
  for (const endpoint of [
    ownEndpoint(step, 'GET', secondFactorUrl, (exchange) => showSecondStep(exchange, settings)),
    ownEndpoint(step, 'POST', secondFactorUrl, (exchange) => takeSecondStep(exchange, settings)),
    ownEndpoint(newApp, 'GET', totpUrl, async (exchange) =>
      await showOverview(exchange, settings, await heldEnrollee(exchange))),
    ownEndpoint(newApp, 'POST', totpUrl, (exchange) => enrolment.begin(exchange)),
    ownEndpoint(newApp, 'GET', confirmUrlOf(settings), (exchange) => enrolment.resume(exchange)),
    ownEndpoint(newApp, 'POST', confirmUrlOf(settings), (exchange) => enrolment.confirm(exchange)),
    ownEndpoint(app, 'POST', removeUrlOf(settings), (exchange) => removeApp(exchange, settings)),
    ownEndpoint(codes, 'GET', recoveryCodesUrl, ({ reply, runtime }) => runtime.site.redirect(reply, totpUrl)),
    ownEndpoint(codes, 'POST', recoveryCodesUrl, (exchange) => renewRecoveryCodes(exchange, settings))
  ]) endpoints.add(endpoint)
  endpoints.wake({ isNeeded: true })
}
