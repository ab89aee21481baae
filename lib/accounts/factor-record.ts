// What is known of an account's second factors, apart from its passkeys. It is one fact, so that checking a code,
// using it up and counting a wrong one are a single step. docs/formats.md describes it.
import { valueOf } from './facts.js'
import type { Fact } from './store/store.js'

export const FACTOR_RECORD = 'factors'

export interface AuthenticatorApp {
  /** Random. */
  readonly id: string
  readonly sealedSecret: string
  /** The last time step whose code was accepted. No code of that step or an earlier one is accepted again. */
  readonly lastStep: number
  readonly createdAt: number
}

export interface WrongCodes {
  /** Since the last success or lock. */
  readonly count: number
  /** Since the last success. */
  readonly locks: number
  readonly lockedUntil: number
}

export interface TrustedBrowser {
  readonly digest: string
  readonly passwordStamp: string
  readonly createdAt: number
}

export interface FactorRecord {
  readonly totp?: AuthenticatorApp | undefined
  /** Digests of those that are unused. */
  readonly recoveryCodes?: readonly string[] | undefined
  readonly wrongCodes?: WrongCodes | undefined
  readonly trusted?: readonly TrustedBrowser[] | undefined
  /** Digests of the remember-me cookies that were issued after a second factor. */
  readonly remembered?: readonly string[] | undefined
}

/** As it was when the account was looked up. */
export const factorRecordOf = (account: { readonly facts: readonly Fact[] } | undefined): FactorRecord =>
  valueOf<FactorRecord>(account?.facts.find(({ kind }) => kind === FACTOR_RECORD)) ?? {}

/** True also where neither has one. */
export const isSameApp = (one: FactorRecord, other: FactorRecord): boolean => one.totp?.id === other.totp?.id
