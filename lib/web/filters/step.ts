import type { Awaitable } from '../../../types/common.js'
import type { Filter, FilterHook } from '../../../types/http.js'
import { isThenable } from '../../support/awaitable.js'
import { type Exchange, exchangeOf } from '../exchange.js'

/**
 * Makes a hook of a plain function, which returns to pass the request on, replies to end it, or throws to refuse it.
 * No promise is made unless the function makes one.
 */
export const step = (work: (exchange: Exchange) => Awaitable<void>): FilterHook => (request, _reply, done) => {
  const result = work(exchangeOf(request))
  return isThenable(result) ? result : done()
}

/** For a feature that works when it is called on, and only holds its place in the chain as an anchor. */
export const placeholder = (name: string): Filter => ({ name, onRequest: (_request, _reply, done) => done() })
