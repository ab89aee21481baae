import type { FastifyRequest } from 'fastify'
import type { EntryPoint, LoginOffer, Mechanism, Mechanisms } from '../../types/login.js'
import { invalidOption } from '../errors/configuration.js'
import { isThenable } from '../support/awaitable.js'
import { ContributionList, type OnWithdrawal, tooLate } from './contributions.js'
import { expectMechanism } from './expect-mechanism.js'

export const DEFAULT_LOGIN_URL = '/login'

/** A page on which people sign in. */
export interface LoginPage {
  readonly url: string
  /** The application serves it. */
  readonly isCustom: boolean
}

/** The ways to sign in on one chain. */
export class MechanismList implements Mechanisms {
  readonly #list: ContributionList<Mechanism>
  #areOffersFinal = false
  #owners: readonly Mechanism[] = []

  constructor (onWithdrawal: OnWithdrawal) {
    this.#list = new ContributionList('A mechanism', onWithdrawal)
  }

  get all (): readonly Mechanism[] {
    return this.#list.all
  }

  get entryPoints (): EntryPoint[] {
    return this.all.flatMap(({ entryPoint }) => entryPoint ?? [])
  }

  /** What all of them put on the login page. */
  get offer (): LoginOffer {
    const offers = this.all.flatMap(({ offer }) => offer ?? [])
    return {
      form: offers.find(({ form }) => form)?.form,
      rememberMeParameter: offers.find(({ rememberMeParameter }) => rememberMeParameter)?.rememberMeParameter,
      links: offers.flatMap(({ links }) => links ?? []),
      passkeys: offers.find(({ passkeys }) => passkeys)?.passkeys
    }
  }

  /** The page of the mechanism that has the form, or else the first that there is. */
  get loginPage (): LoginPage | undefined {
    const withForm = this.all.find(({ offer }) => offer?.form)
    const entryPoint = [withForm?.entryPoint, ...this.entryPoints].find((each) => each?.kind === 'page')
    return (
      entryPoint && { url: entryPoint.loginPage ?? DEFAULT_LOGIN_URL, isCustom: entryPoint.loginPage !== undefined }
    )
  }

  get loginUrl (): string {
    return this.loginPage?.url ?? DEFAULT_LOGIN_URL
  }

  /** Whether people sign in here once, and are known by a cookie from then on. */
  get startsSessions (): boolean {
    return this.all.some(({ keeps, isProgrammatic }) => keeps === 'session' && !isProgrammatic)
  }

  add (mechanism: Mechanism): Mechanism {
    if (this.all.includes(expectMechanism(mechanism))) return mechanism
    if (this.#areOffersFinal && (mechanism.entryPoint ?? mechanism.offer)) throw tooLate('A mechanism')
    for (const part of ['form', 'rememberMeParameter'] as const) {
      const rival = mechanism.offer?.[part] && this.all.find(({ offer }) => offer?.[part])
      if (rival) {
        throw invalidOption(`The mechanisms "${rival.name}" and "${mechanism.name}" both offer a ${part}.`,
          'offer a link to a page of its own for one of them.')
      }
    }
    this.#list.add(mechanism)
    return mechanism
  }

  /** The built-in features are about to read the entry points and the offers. */
  sealOffers (): void {
    this.#areOffersFinal = true
  }

  seal (): void {
    this.#owners = this.#list.seal().filter(({ owns }) => owns)
  }

  /** The first that finds its credentials on the request. */
  ownerOf (request: FastifyRequest): Mechanism | undefined {
    for (const mechanism of this.#owners) {
      const owns = mechanism.owns?.(request)
      if (isThenable(owns)) {
        // Nobody else waits for it, and its rejection would end the process.
        owns.then(undefined, () => {})
        throw invalidOption('A mechanism\'s owns() returned a promise.', 'return a boolean at once.')
      }
      if (owns) return mechanism
    }
    return undefined
  }
}
