declare const type: unique symbol

/** Names an object that configurers share, and carries its type. */
export interface SharedKey<T> {
  readonly name: string
  readonly [type]?: T
}

/** A key whose object is made on first use, so that it is never missing. */
export interface DefaultedKey<T> extends SharedKey<T> {
  readonly initial: () => T
}

export function sharedKey<T> (name: string): SharedKey<T>
export function sharedKey<T> (name: string, initial: () => T): DefaultedKey<T>
export function sharedKey<T> (name: string, initial?: () => T): SharedKey<T> {
  return Object.freeze({ name, initial })
}
