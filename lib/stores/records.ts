import { hash } from 'node:crypto'
import type { Awaitable } from '../../types/common.js'
import { unavailable } from '../errors/refusals.js'
import { andThen } from '../support/awaitable.js'
import type { Expiring, Write } from './combined.js'
import type { Edit } from './edits.js'
import type { Store } from './store.js'

const VERSION = 1

/** Typed values of one kind. An id may be a secret, so the store sees only its digest. */
export class Records<Value extends object> {
  readonly #store: Store
  readonly #kind: string

  constructor (store: Store, kind: string) {
    this.#store = store
    this.#kind = kind
  }

  async get (id: string): Promise<Value | undefined> {
    return await this.read(id)
  }

  /** Like `get`, but makes no promise unless the store does. */
  read (id: string): Awaitable<Value | undefined> {
    return andThen(this.#store.readValue(this.#key(id)), (text) =>
      text === undefined ? undefined : (decode(text) as Value)
    )
  }

  async put (id: string, value: Value, expiresAt: number): Promise<void> {
    await this.#store.writeValue(this.#key(id), encode(value), expiresAt)
  }

  /** Writes only if the store still holds `expected`, as `get` gave it. Undefined stands for no value. */
  async swap (id: string, expected: Value | undefined, value: Value, expiresAt: number): Promise<boolean> {
    return await this.#store.swapValue(this.#key(id), expected && encode(expected), encode(value), expiresAt)
  }

  async delete (id: string): Promise<boolean> {
    return await this.#store.deleteValue(this.#key(id))
  }

  /** Reads and deletes. Only one caller gets the value, however many processes race. */
  async take (id: string): Promise<Value | undefined> {
    const value = await this.get(id)
    return value && await this.delete(id) ? value : undefined
  }

  /** A `put` for another call to make. */
  writing (id: string, value: Value, expiresAt: number): Write {
    return { key: this.#key(id), value: encode(value), expiresAt }
  }

  /** For `applyEdits`. */
  edit (id: string, guess: Value | undefined, change: (held: Value | undefined) => Expiring<Value> | undefined): Edit {
    return {
      key: this.#key(id),
      guess: guess && encode(guess),
      change (held) {
        const next = change(held === undefined ? undefined : decode(held) as Value)
        return next && { value: encode(next.value), expiresAt: next.expiresAt }
      }
    }
  }

  #key (id: string): string {
    return valueKey(this.#kind, id)
  }
}

export const valueKey = (kind: string, id: string): string => `${kind}:${hash('sha256', id, 'base64url')}`

const encode = (value: object): string => JSON.stringify({ v: VERSION, ...value })

/** A value that cannot be read may be a revocation, so it never counts as absent. */
function decode (text: string): object {
  try {
    const { v, ...value } = JSON.parse(text) as { v: unknown }
    if (v === VERSION) return value
  } catch {
    // The parser's message would quote the value.
  }
  throw unavailable(
    'FST_SEC_STORE_UNAVAILABLE',
    new Error('A stored value is damaged, or was written by a later release')
  )
}
