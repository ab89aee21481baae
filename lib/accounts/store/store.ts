import type { Awaitable } from '../../../types/common.js'

/** The name of a lone source of users. */
export const DEFAULT_SOURCE = 'default'

/** One user of one source. Both are compared exactly. */
export interface AccountKey {
  readonly source: string
  readonly username: string
}

/** One kind of knowledge about an account, as JSON. */
export interface Fact extends AccountKey {
  readonly kind: string
  readonly value: string
  /** Random, and new with each write. */
  readonly revision: string
}

export interface FactStore {
  /** The facts of the account, and of all in its source whose names are the same under `foldName`. */
  readFacts (account: AccountKey): Awaitable<readonly Fact[]>
  /** Writes only if the fact has the `expected` revision. Undefined stands for no fact, there and in `value`. */
  swapFact (
    account: AccountKey, kind: string, expected: string | undefined, value: string | undefined
  ): Awaitable<boolean>
  /** Pages through all facts of a kind, in an order of the store's. `after` is the last of the page before. */
  listFacts (kind: string, after: AccountKey | undefined, limit: number): Awaitable<readonly Fact[]>
}

/** A row of Spring's `user_credentials`. Ids are unpadded base64url, and times are milliseconds since the epoch. */
export interface StoredPasskey {
  readonly id: string
  readonly label: string
  /** In COSE form. */
  readonly publicKey: Uint8Array
  readonly signatureCount: number
  readonly uvInitialized: boolean
  readonly backupEligible: boolean
  readonly backupState: boolean
  readonly transports: readonly string[]
  readonly attestationObject: Uint8Array | undefined
  readonly clientDataJson: Uint8Array | undefined
  readonly createdAt: number | undefined
  /** Undefined until it is used. Spring's table says so by repeating `createdAt`. */
  readonly lastUsedAt: number | undefined
}

/** The limits of Spring's columns. The second is that of a `blob` in MySQL. */
const PASSKEY_ID = /^[\w-]{1,1000}$/
const MAX_BLOB_BYTES = 65_535

export const isPasskeyId = (id: string): boolean => PASSKEY_ID.test(id)

export const isStorable = ({ id, publicKey, attestationObject, clientDataJson }: StoredPasskey): boolean =>
  isPasskeyId(id) &&
  [publicKey, attestationObject, clientDataJson].every((blob) => (blob?.length ?? 0) <= MAX_BLOB_BYTES)

export const byAge = (a: StoredPasskey, b: StoredPasskey): number => (a.createdAt ?? 0) - (b.createdAt ?? 0)

export interface OwnedPasskey {
  readonly owner: AccountKey
  /** The owner's user handle. */
  readonly handle: string
  readonly passkey: StoredPasskey
}

export type PasskeyUse = Pick<StoredPasskey, 'signatureCount' | 'uvInitialized' | 'backupState' | 'lastUsedAt'>

/** A passkey that another application registered knows no source, and so belongs to `DEFAULT_SOURCE`. */
export interface PasskeyStore {
  /** The account's user handle: 32 random bytes, made on the first call. Callers that race get the same. */
  userHandleOf (account: AccountKey): Awaitable<string>
  /** The oldest first. */
  listPasskeys (account: AccountKey): Awaitable<readonly StoredPasskey[]>
  findPasskey (id: string): Awaitable<OwnedPasskey | undefined>
  /** False if anyone has a passkey of that id, if `handle` is no longer the account's, or unless `isStorable`. */
  addPasskey (account: AccountKey, handle: string, passkey: StoredPasskey): Awaitable<boolean>
  /** False if the passkey is gone, or if its stored count is above the new one, or equal to it and not zero. */
  notePasskeyUse (id: string, use: PasskeyUse): Awaitable<boolean>
  /** These two are false unless the passkey is the account's. */
  renamePasskey (account: AccountKey, id: string, label: string): Awaitable<boolean>
  removePasskey (account: AccountKey, id: string): Awaitable<boolean>
  /** Removes them all, and the user handle. Where there are no tables of passkeys, there is nothing to do. */
  removePasskeys (account: AccountKey): Awaitable<void>
}

export interface StoreNeeds {
  /** Whether Spring's two tables must exist. */
  readonly passkeys: boolean
  /** For each query at start-up. */
  readonly limitMs: number
}

/**
 * Where lasting facts about accounts live. Nothing in it expires, and each method is atomic.
 * Get one from `memoryAccountStore()` or `sqlAccountStore()`: the members are not public API, and may change in any
 * release.
 */
export interface AccountStore extends FactStore, PasskeyStore {
  /** Whether it outlives the process, so that a random secret will not do. */
  readonly isLasting: boolean
  readonly timeoutMs?: number
  /** Called once by each application. It gives the sources that it has facts of, or needed passkeys. */
  start (needs: StoreNeeds): Promise<readonly string[]>
  /** Removes the account's facts and passkeys. */
  forget (account: AccountKey): Awaitable<void>
}
