// The two endpoints of an assertion. What it amounts to depends on who the browser is so far.
import type { UserAuthentication } from '../../../types/authentication.js'
import type { Mechanism } from '../../../types/login.js'
import { factorRecordOf } from '../../accounts/factor-record.js'
import { authenticationOfUser, provenanceOf, vouch } from '../../authentication/authentication.js'
import { badCredentials, statusFailure } from '../../authentication/failures.js'
import { loadUser } from '../../authentication/users/load-user.js'
import type { Exchange } from '../../chain/exchange.js'
import { type Claimant, factorsOf } from '../../chain/factor-registry.js'
import type { FilterChain } from '../../chain/filter-chain.js'
import type { Proved } from '../../chain/login-steps.js'
import { bodyField } from '../../http/body.js'
import { isTicked } from '../../http/pages/forms.js'
import { ANY_ACCOUNT } from '../../http/pages/passkeys.js'
import { sendJson } from '../../http/send.js'
import { type LoginAnswers, sendToDestination, tellScriptItsDestination } from '../../login/answers.js'
import { destinationAfterStepUp, signedInClaimant } from '../../login/kept-user.js'
import { destinationOf, findSecondStep } from '../../login/second-factor.js'
import type { Ceremonies } from './ceremonies.js'
import { isSameAccount, localUserOf } from './owners.js'
import { furtherPasskeysOf, type Presented, presentedPasskey, proofsOf, wasFirstFactor } from './proof-method.js'

export class PasskeySignIn {
  readonly #ceremonies: Ceremonies
  readonly #mechanism: Mechanism
  readonly #answers: LoginAnswers

  constructor (ceremonies: Ceremonies, mechanism: Mechanism, answers: LoginAnswers) {
    this.#ceremonies = ceremonies
    this.#mechanism = mechanism
    this.#answers = answers
  }

  /** Only a browser that has proved something is told of an account's passkeys. */
  async sendOptions (exchange: Exchange): Promise<void> {
    const isForAnyone = isTicked(bodyField(exchange.request, ANY_ACCOUNT))
    const claimant = isForAnyone ? undefined : await findSecondStep(exchange) ?? await signedInClaimant(exchange)
    const allowed = claimant ? await furtherPasskeysOf(exchange, claimant) : []
    sendJson(exchange.reply, 200, await this.#ceremonies.requestOptions(exchange, allowed))
  }

  async take (exchange: Exchange): Promise<void> {
    const { login } = exchange.chain as FilterChain
    const presented = await presentedPasskey(exchange)
    tellScriptItsDestination(exchange)

    const step = presented && await findSecondStep(exchange)
    if (step && isSameAccount(step.account, presented.owned.owner)) {
      return await this.#answer(exchange, step.finish(() => this.#further(exchange, step, presented)), step.answer)
    }

    const signedIn = presented && await signedInClaimant(exchange)
    if (signedIn && isSameAccount(signedIn.account, presented.owned.owner)) {
      // A remembered user may have been sent to the login page instead.
      const wanted = exchange.session?.notes.stepUp ? destinationAfterStepUp(exchange) : await destinationOf(exchange)
      const check = (): Promise<Proved> => this.#further(exchange, signedIn, presented)
      const attempt = login.stepUp(exchange.request, signedIn.user, { check })
      return await this.#answer(exchange, attempt, () => sendToDestination(exchange, wanted))
    }

    const verify = async () => presented && await this.#userOf(exchange, presented)
    await this.#answers(exchange, login.signIn(exchange.request, this.#mechanism, verify))
  }

  /** A failure is answered like that of any passkey login. */
  async #answer (
    exchange: Exchange,
    attempt: Promise<UserAuthentication>,
    succeeded: (user: UserAuthentication) => Promise<void> | void
  ): Promise<void> {
    await attempt.then(succeeded, () => this.#answers(exchange, attempt))
  }

  async #further (exchange: Exchange, claimant: Claimant, { assertion, owned }: Presented): Promise<Proved> {
    const asserted = await this.#ceremonies.checkAssertion(exchange, assertion, owned, claimant.user)
    if (!asserted || (wasFirstFactor(claimant, owned.passkey) && !asserted.isUserVerified)) throw badCredentials()
    if (claimant.account) await factorsOf(exchange.runtime).gate?.noteSuccess(claimant.account)
    return { proofs: proofsOf(asserted) }
  }

  async #userOf (exchange: Exchange, { assertion, owned }: Presented): Promise<UserAuthentication | undefined> {
    const { accounts, inTime } = exchange.runtime
    const chain = exchange.chain as FilterChain
    const asserted = await this.#ceremonies.checkAssertion(exchange, assertion, owned)
    const local = asserted && await localUserOf(exchange, owned.owner)
    if (!local) return undefined
    const { user, users, lookupName, account } = local

    // As a first factor it must not clear the count, or whoever found the key could guess codes without end.
    const isEnough = asserted.isUserVerified || !factorRecordOf(account).totp
    if (isEnough && !statusFailure(user)) await factorsOf(exchange.runtime).gate?.noteSuccess(account)

    async function confirm (): Promise<boolean> {
      const current = await loadUser(users, lookupName, inTime)
      const still = await accounts.store.findPasskey(assertion.id)
      return current?.username === user.username && !statusFailure(current) && still?.handle === owned.handle
    }
    const authentication = authenticationOfUser(user, users, proofsOf(asserted), lookupName)
    return vouch(authentication, {
      ...provenanceOf(authentication),
      source: chain.policy.sources.has(users) ? users : chain.source,
      firstPasskey: assertion.id,
      hasPassedSecondFactor: asserted.isUserVerified,
      confirm
    })
  }
}
