import type { UserAuthentication } from '../../../types/authentication.js'
import type { Account } from '../../accounts/accounts.js'
import { FACTOR_RECORD, type FactorRecord, factorRecordOf } from '../../accounts/factor-record.js'
import type { AccountKey } from '../../accounts/store/store.js'
import { erased, type Provenance, provenanceOf, vouch } from '../../authentication/authentication.js'
import { badCredentials } from '../../authentication/failures.js'
import { builtChainOf, type ChainBuilder } from '../../chain/chain-builder.js'
import type { Exchange } from '../../chain/exchange.js'
import { factorsOf, type GatedLogin, type Hold, type SecondFactorGate } from '../../chain/factor-registry.js'
import type { FilterChain } from '../../chain/filter-chain.js'
import type { Runtime } from '../../chain/runtime.js'
import { askForSecondFactor } from './second-step.js'
import type { MultiFactorSettings } from './settings.js'
import { isTrusted } from './trusted-browsers.js'

const MAX_REMEMBERED = 50

/** `multiFactor()` on one chain. */
interface Installation {
  readonly http: ChainBuilder
  readonly settings: MultiFactorSettings
}

/** One for the whole application: whichever chain has `multiFactor()`, no other chain is a way around it. */
export class Gate implements SecondFactorGate {
  readonly #runtime: Runtime
  readonly #installations: Installation[] = []

  constructor (runtime: Runtime) {
    this.#runtime = runtime
    runtime.accounts.neededBy('multiFactor()', { whenOpen: () => this.#followRevocations() })
  }

  install (installation: Installation): void {
    this.#installations.push(installation)
  }

  async decide (login: GatedLogin, exchange: Exchange): Promise<Hold | undefined> {
    const { user, mechanism, chain } = login
    const account = await this.#runtime.accounts.of(user, chain)
    if (!account || provenanceOf(user)?.hasPassedSecondFactor) return undefined

    const installations = this.#installationsFor(account, chain)
    if (!factorRecordOf(account).totp && !await this.#isRequired(user, installations)) {
      if (mechanism.keeps === 'session') this.#unlessEnrolledMeanwhile(login)
      return undefined
    }
    const { settings } = installations[0] ?? this.#installations[0] as Installation
    if (account.standing === 'ambiguous') throw badCredentials()
    if (await this.#hasPassedBefore(login, account, settings, exchange)) {
      amend(login, { hasPassedSecondFactor: true })
      return undefined
    }
    const canGoOn = mechanism.keeps === 'session' && !mechanism.isAutomatic
    const methods = canGoOn ? await factorsOf(this.#runtime).availableTo({ user, account }, exchange) : []
    if (!factorRecordOf(account).totp && account.standing === 'doubtful') this.#warnOfNoAccount()
    // Their only second factor was the first. To let them enrol would let in whoever has found that key.
    if (methods.length === 0 && provenanceOf(user)?.firstPasskey !== undefined) throw badCredentials()
    return { methods, answer: (held) => askForSecondFactor(held, methods, settings) }
  }

  async noteRemembered (user: UserAuthentication, chain: FilterChain, cookie: string): Promise<void> {
    const account = provenanceOf(user)?.hasPassedSecondFactor && await this.#runtime.accounts.of(user, chain)
    if (!account) return
    await this.#change(account, (record = {}) =>
      ({ ...record, remembered: [cookie, ...record.remembered ?? []].slice(0, MAX_REMEMBERED) }))
  }

  async noteSuccess (account: Account): Promise<void> {
    await this.#change(account, (record) => record?.wrongCodes && { ...record, wrongCodes: undefined })
  }

  /** Those of the chains that use the account's source, the login's own first. */
  #installationsFor (account: Account, chain: FilterChain): Installation[] {
    const usesSource = ({ http }: Installation): boolean =>
      this.#runtime.accounts.sourcesOf(builtChainOf(http)).some(({ name }) => name === account.source)
    const isOwn = ({ http }: Installation): number => Number(http === chain.source)
    return this.#installations.filter(usesSource).sort((a, b) => isOwn(b) - isOwn(a))
  }

  async #isRequired (user: UserAuthentication, installations: readonly Installation[]): Promise<boolean> {
    for (const isRequired of installations.flatMap(({ settings }) => settings.requiredFor)) {
      if (await this.#runtime.inTime('requiredFor()', isRequired(erased(user)))) return true
    }
    return false
  }

  #warnOfNoAccount (): void {
    this.#runtime.events.warn(
      'FST_SEC_SOURCE_NAME',
      'requiredFor() chose a user who came from no named source of users, and so cannot enrol. ' +
      'Fix: pass { name } as the second argument of their authenticationProvider(), or leave them out in requiredFor().'
    )
  }

  /** By a remember-me cookie that was issued after a second factor, or in a trusted browser. */
  async #hasPassedBefore (
    { user, mechanism }: GatedLogin,
    account: Account,
    { trustMs }: MultiFactorSettings,
    exchange: Exchange
  ): Promise<boolean> {
    if (mechanism.isAutomatic) {
      const cookie = provenanceOf(user)?.rememberedBy
      return cookie !== undefined && factorRecordOf(account).remembered?.includes(cookie) === true
    }
    return mechanism.keeps === 'session' && trustMs !== undefined && await isTrusted(exchange, user, account, trustMs)
  }

  /** An enrolment ends the sessions that it finds, and this one may be stored just after. */
  #unlessEnrolledMeanwhile (login: GatedLogin): void {
    const { user, chain } = login
    const earlier = provenanceOf(user)?.confirm
    amend(login, {
      confirm: async () =>
        await earlier?.() !== false && !factorRecordOf(await this.#runtime.accounts.of(user, chain)).totp
    })
  }

  /** The session store may forget a revocation, and these must stay ended. */
  #followRevocations (): void {
    const { accounts, logins } = this.#runtime
    for (const source of accounts.sources) {
      logins.onRevoke(async (username) => {
        await this.#change(await accounts.named(source, username), (record) =>
          (record?.trusted ?? record?.remembered) && { ...record, trusted: undefined, remembered: undefined })
      }, source.holders[0])
    }
  }

  #change (account: AccountKey, next: (record: FactorRecord | undefined) => FactorRecord | undefined): Promise<void> {
    return this.#runtime.accounts.facts.change(account, FACTOR_RECORD, (record: FactorRecord | undefined) =>
      ({ next: next(record), result: undefined }))
  }
}

function amend ({ user, chain }: GatedLogin, changes: Partial<Provenance>): void {
  vouch(user, { source: chain.source, ...provenanceOf(user), ...changes })
}
