import { setAccountLimit } from '../../authentication/account-limit.js'
import { provenanceOf } from '../../authentication/authentication.js'
import type { Guess, Throttle } from '../../chain/login-steps.js'
import type { Runtime } from '../../chain/runtime.js'
import { AccessDeniedError, AuthenticationError } from '../../errors/refusals.js'
import type { Edit } from '../../stores/edits.js'
import { foldName, networkOf } from '../../support/callers.js'
import { Attempt, type Caller, type Limits } from './attempt.js'
import { Counters } from './counter.js'
import { Acquaintance } from './known-addresses.js'

export interface ThrottleSettings extends Limits {
  readonly windowMs: number
  /** The chain's sources of users. */
  sources (): readonly object[]
}

/**
 * Counts twice, and for each source of users apart.
 * The typed name decides on a 429, so an unknown one behaves like any other.
 * The account that a source finds catches all its other spellings, and fails them like a wrong password: a 429 would
 * show that it exists.
 */
export function loginThrottle ({ store, sources: registry }: Runtime, settings: ThrottleSettings): Throttle {
  const counters = new Counters(store, settings.windowMs)
  /** The names that have an attempt which was let go on before it had its places. */
  const goneAhead = new Set<string>()
  const nameOf = (source: object | undefined): string => registry.commonNameOf(source) ?? ''

  function callerOf ({ request, username, target }: Guess): Caller {
    const network = networkOf(request.ip)
    const ofChain = settings.sources()
    const sources = typeof target === 'string' ? [target] : [...new Set(ofChain.map(nameOf))]
    const ownNames = typeof target === 'string' ? [target] : ofChain.map((source) => registry.nameOf(source) ?? '')
    return { name: foldName(username), network, sources, known: new Acquaintance(store, ownNames, username, network) }
  }

  return async (guess) => {
    const { target, asksLimitFirst } = guess
    const caller = callerOf(guess)
    const attempt = new Attempt(counters, settings, caller)
    if (typeof target !== 'string') {
      setAccountLimit(target, (source, username, id = '') =>
        attempt.enterByAccount({ source: nameOf(source), username, id }))
    }
    // Where no password is checked before the account's limit is asked, the name can be admitted in that round trip.
    // Only one attempt at a time, and none that is likely to be refused, so that guesses cannot flood a user service.
    const goesAhead = asksLimitFirst && attempt.seemsClear && !goneAhead.has(caller.name)
    if (goesAhead) {
      goneAhead.add(caller.name)
    } else {
      await attempt.admit().catch(async (error: unknown) => {
        await attempt.end(false)
        throw error
      })
    }

    return async ({ authentication, error: failure }) => {
      if (goesAhead) goneAhead.delete(caller.name)
      let failed = false
      let visit: Edit[] = []
      try {
        // No outcome is told without it, even if no provider got as far as to ask.
        await attempt.admit()
        if (failure) throw failure
        const source = typeof target === 'string' ? target : nameOf(provenanceOf(authentication)?.source)
        // A closed source is still asked, since an account that it bars must stay barred. Its yes does not count.
        if (attempt.closed.has(source)) throw new AuthenticationError()
        visit = caller.known.notingLogin(source)
      } catch (error) {
        failed = error instanceof AuthenticationError || error instanceof AccessDeniedError
        throw failed && attempt.closed.size > 0 ? attempt.refusal() : error
      } finally {
        // A verdict that could not be counted is not told.
        await attempt.end(failed, visit)
      }
    }
  }
}
