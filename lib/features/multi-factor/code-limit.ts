// Wrong codes count for the account, wherever they come from. Nothing but a success or a reset clears the count.
import type { WrongCodes } from '../../accounts/factor-record.js'
import { RequestError } from '../../errors/refusals.js'

const MAX_WRONG_CODES = 10
const FIRST_LOCK_MS = 15 * 60_000

export function afterWrongCode ({ count, locks, lockedUntil }: WrongCodes = NONE): WrongCodes {
  if (count + 1 < MAX_WRONG_CODES) return { count: count + 1, locks, lockedUntil }
  return { count: 0, locks: locks + 1, lockedUntil: Date.now() + FIRST_LOCK_MS * 2 ** locks }
}

const NONE: WrongCodes = { count: 0, locks: 0, lockedUntil: 0 }

/** Gives nothing while codes may be tried. */
export function refusalOfCodes ({ lockedUntil }: WrongCodes = NONE): RequestError | undefined {
  const retryAfterSeconds = Math.ceil((lockedUntil - Date.now()) / 1000)
  if (retryAfterSeconds <= 0) return undefined
  const message = `There were too many wrong codes. Please try again in ${waitOf(retryAfterSeconds)}.`
  return new RequestError(429, 'FST_SEC_TOO_MANY_ATTEMPTS', message, { retryAfterSeconds })
}

function waitOf (seconds: number): string {
  const minutes = Math.ceil(seconds / 60)
  if (minutes === 1) return 'a minute'
  return minutes <= 120 ? `${minutes} minutes` : `${Math.ceil(minutes / 60)} hours`
}
