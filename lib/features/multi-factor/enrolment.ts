// Adding an authenticator app. Until its first code is confirmed it is a short-lived record, and gates nothing.
import { randomUUID } from 'node:crypto'
import type { UserAuthentication } from '../../../types/authentication.js'
import { FACTOR_RECORD, type FactorRecord, factorRecordOf, isSameApp } from '../../accounts/factor-record.js'
import { seal, unseal } from '../../accounts/sealing.js'
import { provedNow } from '../../authentication/factors.js'
import { isProved } from '../../authorization/proof-rule.js'
import { ownAnswerOf, withOwnAnswer } from '../../chain/answers.js'
import type { Exchange } from '../../chain/exchange.js'
import { factorsOf } from '../../chain/factor-registry.js'
import type { FilterChain } from '../../chain/filter-chain.js'
import type { ProofCheck } from '../../chain/login-steps.js'
import { AuthenticationError, RequestError } from '../../errors/refusals.js'
import { sendJson, sendPage } from '../../http/send.js'
import { isScriptedLogin } from '../../login/answers.js'
import {
  destinationAfterChange, mayKeepAdded, noAccount, ownerWhoMayChange, type ProvedOwner, ruleForChanges
} from '../../login/factor-changes.js'
import { tokenFieldFor } from '../../login/proof-pages.js'
import { findSecondStep } from '../../login/second-factor.js'
import { Records } from '../../stores/records.js'
import { digestOfCode, newRecoveryCodes, presentedCode } from './codes.js'
import { sendRecoveryCodes } from './management.js'
import { qrCodePage } from './pages.js'
import { beginAgain } from './second-step.js'
import { confirmUrlOf, type MultiFactorSettings } from './settings.js'
import type { Totp } from './totp.js'

const PENDING_MS = 15 * 60_000

interface Enrollee extends ProvedOwner {
  /** Adds the first code to the login, which lets a held one in. */
  prove (check: ProofCheck): Promise<UserAuthentication>
}

const notBegun = (): RequestError =>
  new RequestError(400, 'FST_SEC_ENROLMENT_MISSING', 'No authenticator app awaits its first code. Please begin again.')

const wrongCode = (): RequestError =>
  new RequestError(400, 'FST_SEC_INVALID_CODE', 'That code does not fit this key. Please try again.')

/** A held login may enrol only where it could not go on otherwise. */
export async function heldEnrollee (exchange: Exchange): Promise<Enrollee | undefined> {
  const step = await findSecondStep(exchange)
  if (!step) return undefined
  const { user, account, finish } = step
  const existing = await factorsOf(exchange.runtime).availableTo(step, exchange)
  // A new login at a provider would bring the same `auth_time` or none, and lead back here. The hold bounds its age.
  const isRecent = user.factors?.provider !== undefined || isProved(ruleForChanges([]), user)
  if (existing.length > 0) throw new AuthenticationError()
  if (!isRecent) throw withOwnAnswer(new AuthenticationError(), () => beginAgain(exchange))
  if (!account || account.standing === 'doubtful') throw noAccount()
  return { user, account, existing, prove: finish }
}

export class Enrolment {
  readonly #totp: Totp
  readonly #settings: MultiFactorSettings

  constructor (totp: Totp, settings: MultiFactorSettings) {
    this.#totp = totp
    this.#settings = settings
  }

  async begin (exchange: Exchange): Promise<void> {
    const enrollee = await this.#enrolleeOf(exchange, this.#settings.totpUrl)
    const { session, runtime: { secrets } } = exchange
    if (!session?.isAvailable) throw noAccount()
    // A browser that reloads the page may have scanned its code.
    const { secret = this.#totp.newSecret() } = isScriptedLogin(exchange) ? {} : await awaited(exchange, enrollee) ?? {}
    session.note({ enrolment: session.notes.enrolment ?? randomUUID() })
    const pending = { sealedSecret: seal(secrets, enrollee.account, secret) }
    await pendingOf(exchange).put(pendingIdOf(exchange), pending, Date.now() + PENDING_MS)
    this.#show(exchange, enrollee, secret)
  }

  /** Where a browser comes back to, if installing the app took so long that a step-up came between. */
  async resume (exchange: Exchange): Promise<void> {
    const enrollee = await this.#enrolleeOf(exchange, confirmUrlOf(this.#settings))
    const pending = await awaited(exchange, enrollee)
    if (pending) this.#show(exchange, enrollee, pending.secret)
    else exchange.runtime.site.redirect(exchange.reply, this.#settings.totpUrl)
  }

  async confirm (exchange: Exchange): Promise<void> {
    const enrollee = await this.#enrolleeOf(exchange, confirmUrlOf(this.#settings))
    const { account } = enrollee
    const { request, runtime: { events } } = exchange
    const pending = await awaited(exchange, enrollee)
    if (!pending) throw notBegun()
    const { secret, sealedSecret } = pending

    const lastStep = this.#totp.stepOf(secret, presentedCode(request) ?? '')
    if (lastStep === undefined && isScriptedLogin(exchange)) throw wrongCode()
    if (lastStep === undefined) return this.#show(exchange, enrollee, secret, wrongCode().message)
    if (!await pendingOf(exchange).delete(pendingIdOf(exchange))) throw notBegun()

    const destination = await destinationAfterChange(exchange)
    const codes = newRecoveryCodes()
    const totp = { id: randomUUID(), sealedSecret, lastStep, createdAt: Date.now() }
    await activate(exchange, enrollee, { totp, recoveryCodes: codes.map(digestOfCode) })
    events.factorChanged(account, 'totp', 'added', exchange)
    sendRecoveryCodes(exchange, codes, destination)
  }

  async #enrolleeOf (exchange: Exchange, page: string): Promise<Enrollee> {
    const held = await heldEnrollee(exchange)
    if (held) return held
    const owner = await ownerWhoMayChange(exchange, page)
    const { login } = exchange.chain as FilterChain
    return { ...owner, prove: (check) => login.stepUp(exchange.request, owner.user, { check }) }
  }

  #show (exchange: Exchange, { user }: Enrollee, secret: string, error?: string): void {
    const { request, reply, runtime: { site } } = exchange
    const issuer = this.#settings.issuer ?? new URL(site.absoluteUrl(request, '/')).hostname
    const uri = this.#totp.uriOf(secret, issuer, user.name)
    if (isScriptedLogin(exchange)) return sendJson(reply, 200, { secret, uri })
    const [action, token] = [site.publicUrl(confirmUrlOf(this.#settings)), tokenFieldFor(exchange)]
    const qrCode = this.#totp.qrCodeOf(uri)
    sendPage(reply, error ? 400 : 200, qrCodePage({ qrCode, secret, uri, action, token, error, reply }))
  }
}

const pendingOf = ({ runtime }: Exchange): Records<{ readonly sealedSecret: string }> =>
  new Records(runtime.store, 'record')

const pendingIdOf = ({ session }: Exchange): string => JSON.stringify({ enrolment: session?.notes.enrolment })

/** The app that awaits its first code in this session. */
async function awaited (
  exchange: Exchange,
  { account }: Enrollee
): Promise<{ readonly secret: string, readonly sealedSecret: string } | undefined> {
  const { sealedSecret = '' } = await pendingOf(exchange).get(pendingIdOf(exchange)) ?? {}
  const opened = unseal(exchange.runtime.secrets, account, sealedSecret)
  return opened && { secret: opened.secret, sealedSecret }
}

/** All or nothing: a user who is not shown their recovery codes must not be left with a second factor. */
async function activate (exchange: Exchange, enrollee: Enrollee, enrolled: FactorRecord): Promise<void> {
  const { account, prove } = enrollee
  const earlier = factorRecordOf(account)
  /** Only while the account has the app that `from` has: someone else may have enrolled since the user was judged. */
  const replace = (from: FactorRecord, next: FactorRecord): Promise<boolean> =>
    exchange.runtime.accounts.facts.change(account, FACTOR_RECORD, (record: FactorRecord = {}) =>
      isSameApp(record, from) ? { next, result: true } : { result: false })

  try {
    await prove(async () => {
      if (!await replace(earlier, enrolled)) throw notBegun()
      if (!await mayKeepAdded(exchange, enrollee, ['totp', 'recoveryCode'])) throw notBegun()
      return { proofs: provedNow('totp'), endsOtherLoginsOf: account }
    })
  } catch (error) {
    // A later gate holds the login, which has passed ours.
    if (error instanceof Error && ownAnswerOf(error)) return
    await replace(enrolled, { ...earlier, trusted: undefined, remembered: undefined }).catch(() => {})
    throw error
  }
}
