// The endpoints at which a user gives, adds or removes a factor.
import type { Awaitable } from '../../types/common.js'
import type { Endpoint } from '../../types/login.js'
import { type Exchange, exchangeOf } from './exchange.js'

type Answer = (exchange: Exchange) => Awaitable<void>

/** `answer` sends the reply, which is for one user alone. */
export const ownHandler = (answer: Answer): NonNullable<Endpoint['handle']> => async (request, reply) => {
  reply.header('cache-control', 'no-store')
  await answer(exchangeOf(request))
  return await reply
}

export interface EndpointGroup extends Pick<Endpoint, 'role' | 'needsLogin'> {
  /** Such as `multiFactor()`. */
  readonly feature: string
  /** The feature's method that moves them. */
  readonly option: string
}

export const ownEndpoint = (
  { feature, option, ...group }: EndpointGroup,
  method: string,
  path: string,
  answer: Answer
): Endpoint => ({
  ...group,
  label: `${option} of ${feature}`,
  remedy: `remove the route, or move the endpoint with ${feature}.${option}().`,
  methods: [method],
  path,
  // The chain's rules may ask for the very factor that is given or added here.
  open: true,
  handle: ownHandler(answer)
})
