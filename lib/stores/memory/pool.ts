import { LRUCache } from 'lru-cache'

const SWEPT_PER_WRITE = 2

/** Values that expire, in bounded room. When it is full, the least recently used go first. It needs no timer. */
export class Pool<Value extends { readonly expiresAt: number }> {
  readonly #values: LRUCache<string, Value>
  readonly #sizeOf: (value: Value) => number

  constructor (maxBytes: number, sizeOf: (value: Value) => number, onGone?: (value: Value, key: string) => void) {
    this.#values = new LRUCache({ maxSize: maxBytes, dispose: onGone, noDisposeOnSet: true })
    this.#sizeOf = sizeOf
  }

  get (key: string): Value | undefined {
    return this.#unlessExpired(key, this.#values.get(key))
  }

  /** Reads without counting as a use. */
  peek (key: string): Value | undefined {
    return this.#unlessExpired(key, this.#values.peek(key))
  }

  set (key: string, value: Value): void {
    const size = this.#sizeOf(value)
    if (size > this.#values.maxSize) throw new RangeError('A value is larger than the memory store')
    this.#sweep()
    this.#values.set(key, value, { size })
  }

  delete (key: string): boolean {
    return this.#values.delete(key)
  }

  #unlessExpired (key: string, value: Value | undefined): Value | undefined {
    if (value === undefined || value.expiresAt > Date.now()) return value
    this.#values.delete(key)
    return undefined
  }

  /** Each write clears more expired values than it adds. */
  #sweep (): void {
    for (let swept = 0; swept < SWEPT_PER_WRITE; swept++) {
      const oldest = this.#values.rkeys().next()
      if (oldest.done || this.peek(oldest.value)) return
    }
  }
}
