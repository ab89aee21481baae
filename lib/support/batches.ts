import { AsyncResource } from 'node:async_hooks'

interface Reader<T> {
  readonly promise: Promise<T>
  readonly resolve: (result: Promise<T>) => void
}

/** Under the fake timers of an application's tests the turn would never end, so the work is then done at once. */
function atEndOfTurn (work: () => void): void {
  const immediate: unknown = setImmediate(work)
  if (Object(immediate).constructor.name === 'Immediate') return
  clearImmediate(immediate as NodeJS.Immediate)
  void Promise.resolve().then(work)
}

/**
 * Gathers the reads of one turn of the event loop, up to `maxKeys` keys. `send` gets the keys, and gives the way to
 * each one's result. All who asked for that key get it, so it must be immutable. Neither function may throw.
 * A batch closes before it is sent, so each read sees every write that had finished when it was asked for.
 */
export function batched<T> (
  maxKeys: number,
  send: (keys: readonly string[]) => (key: string) => Promise<T>
): (key: string) => Promise<T> {
  let open: Map<string, Reader<T>> | undefined

  // A batch belongs to none of its requests, and so must not run in the asynchronous context of one.
  const flush = AsyncResource.bind((batch: Map<string, Reader<T>>) => {
    if (open === batch) open = undefined
    const resultOf = send([...batch.keys()])
    for (const [key, { resolve }] of batch) resolve(resultOf(key))
  })

  return (key) => {
    const joined = open?.get(key)
    if (joined) return joined.promise
    if (!open || open.size >= maxKeys) {
      open = new Map()
      atEndOfTurn(flush.bind(undefined, open))
    }
    let resolve: Reader<T>['resolve'] = () => {}
    const promise = new Promise<T>((given) => { resolve = given })
    open.set(key, { promise, resolve })
    return promise
  }
}
