import type { Awaitable } from '../../types/common.js'
import type { Endpoint } from '../../types/login.js'
import { type Exchange, exchangeOf } from './exchange.js'

/** The handler of a built-in feature's endpoint. `answer` sends the reply, which is for one user alone. */
export const ownHandler = (answer: (exchange: Exchange) => Awaitable<void>): NonNullable<Endpoint['handle']> =>
  async (request, reply) => {
    reply.header('cache-control', 'no-store')
    await answer(exchangeOf(request))
    return await reply
  }
