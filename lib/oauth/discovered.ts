const PAUSE_MS = 1000
const FAILURES_BEFORE_PAUSE = 5

/** For how long a failure stands. Only a run of them does, so that a blip is over at once and strangers cannot cause a storm of fetches. */
export const pauseAfter = (failuresInARow: number): number => failuresInARow < FAILURES_BEFORE_PAUSE ? 0 : PAUSE_MS

/** Asks when first needed, once for all who wait, and keeps a success. */
export function onceDiscovered<T> (discover: () => Promise<T>): () => Promise<T> {
  let answer: Promise<T> | undefined
  let retryAt = Infinity
  let failures = 0
  return () => {
    if (answer && Date.now() < retryAt) return answer
    retryAt = Infinity
    answer = discover()
    answer.catch(() => { retryAt = Date.now() + pauseAfter(++failures) })
    return answer
  }
}
