import type { Awaitable } from '../../types/common.js'

export const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  value !== undefined && value !== null && typeof (value as PromiseLike<unknown>).then === 'function'

/** Like `await`, but a value that is already there costs no promise. */
export function andThen<T, U> (value: Awaitable<T>, next: (value: T) => Awaitable<U>): Awaitable<U> {
  return isThenable(value) ? (value as PromiseLike<T>).then(next) : next(value as T)
}

/** Runs `work`, and hands a throw or a rejection alike to `recover`. */
export function orElse<T> (work: () => Awaitable<T>, recover: (error: unknown) => T): Awaitable<T> {
  try {
    const result = work()
    return isThenable(result) ? (result as PromiseLike<T>).then(undefined, recover) : result
  } catch (error) {
    return recover(error)
  }
}
