import { guard, timeoutOf } from '../../stores/guarded.js'
import { expectMethods } from '../../support/expect.js'
import type { AccountStore } from './store.js'

const METHODS = [
  'readFacts',
  'swapFact',
  'listFacts',
  'forget',
  'userHandleOf',
  'listPasskeys',
  'findPasskey',
  'addPasskey',
  'notePasskeyUse',
  'renamePasskey',
  'removePasskey',
  'removePasskeys'
] as const satisfies ReadonlyArray<keyof AccountStore>

export type GuardedAccountStore = Pick<AccountStore, typeof METHODS[number]>

/** The same store, with every fault and every hang turned into a 503 that shows no internals. */
export const guardedAccountStore = (store: AccountStore): GuardedAccountStore =>
  guard(expectMethods(store, [...METHODS, 'start'], 'The account store'), METHODS, store.timeoutMs ?? timeoutOf())
