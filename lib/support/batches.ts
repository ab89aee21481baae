import { AsyncResource } from 'node:async_hooks'
import * as timers from 'node:timers'

/** The real one: an application's tests may stop the clock later, and a read must not wait for it. */
const { setImmediate } = timers

type Found<T> = ReadonlyMap<string, T>

interface Batch<T> {
  readonly keys: Set<string>
  readonly found: Promise<Found<T>>
}

/**
 * Lets the reads of one turn of the event loop share a call of `readAll`, with at most `maxKeys` keys.
 * A batch closes before it is sent, so each read sees every write that had finished when it was asked for.
 * Those who ask for one key get the same thing, and must make their own objects from it.
 */
export function batched<T> (
  maxKeys: number,
  readAll: (keys: readonly string[]) => Promise<Found<T>>
): (key: string) => Promise<Found<T>> {
  // A batch belongs to none of its requests, and so must not run in the asynchronous context of one.
  const send = AsyncResource.bind(async (keys: Set<string>) => await readAll([...keys]))
  let open: Batch<T> | undefined

  function begin (): Batch<T> {
    const keys = new Set<string>()
    const found = new Promise<Found<T>>((resolve) => {
      setImmediate(() => {
        if (open?.keys === keys) open = undefined
        resolve(send(keys))
      })
    })
    return { keys, found }
  }

  return (key) => {
    if (!open || open.keys.size >= maxKeys) open = begin()
    open.keys.add(key)
    return open.found
  }
}
