import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { FilterHook } from '../../../types/http.js'
import { type Exchange, findExchange } from '../exchange.js'
import type { FilterChain } from '../filter-chain.js'
import { comparePositions, type Phase, PHASES } from './filter-order.js'
import { callHook, runFilter } from './run-filter.js'

type Done = (error?: Error) => void

/** One Fastify hook. Chains that have the same filter in the same place share it. */
interface Slot {
  readonly name: string
  readonly position: readonly number[]
  /** By the chain's index. */
  readonly hooks: Array<FilterHook | undefined>
}

/** Adds the filters as hooks, in comparator order and under their names. */
export function installFilters (fastify: FastifyInstance, chains: readonly FilterChain[], debug: boolean): void {
  for (const phase of PHASES) {
    for (const { name, hooks } of slotsOf(chains, phase, debug)) {
      const hookOf = (exchange: Exchange | undefined): FilterHook | undefined => exchange?.chain && hooks[exchange.chain.index]

      if (phase === 'onSend') {
        fastify.addHook(phase, named(name, (request: FastifyRequest, _reply: FastifyReply, _payload: unknown, done: () => void) => {
          const exchange = findExchange(request)
          const hook = hookOf(exchange)
          return exchange && hook ? callHook(hook, exchange, done) : done()
        }))
      } else {
        fastify.addHook(phase as 'onRequest', named(name, (request: FastifyRequest, _reply: FastifyReply, done: Done) => {
          const exchange = findExchange(request)
          const hook = hookOf(exchange)
          return exchange && hook ? runFilter(hook, exchange, done) : done()
        }))
      }
    }
  }
}

const named = <F extends object> (name: string, hook: F): F => Object.defineProperty(hook, 'name', { value: name })

function slotsOf (chains: readonly FilterChain[], phase: Phase, debug: boolean): Slot[] {
  const slots = new Map<string, Slot>()
  for (const chain of chains) {
    let previous: readonly number[] = []
    let repeat = 0
    for (const { filter, position } of chain.placed) {
      const hook = filter[phase]?.bind(filter)
      if (!hook) continue
      repeat = position === previous ? repeat + 1 : 0
      previous = position
      const key = `${position.join()} ${repeat} ${filter.name}`
      const slot = slots.get(key) ?? { name: filter.name, position, hooks: chains.map(() => undefined) }
      slot.hooks[chain.index] = debug ? traced(hook, filter.name, phase) : hook
      slots.set(key, slot)
    }
  }
  return [...slots.values()].sort((a, b) => comparePositions(a.position, b.position))
}

/** For `web.debug()`: logs what a filter did. */
const traced = (hook: FilterHook, filter: string, phase: Phase): FilterHook => (request, _reply, done) => {
  const exchange = findExchange(request) as Exchange
  callHook(hook, exchange, (error) => {
    const outcome = error ? 'refused' : exchange.hasReplied && phase !== 'onSend' ? 'replied' : 'passed'
    request.log.info({ event: 'filter', chain: exchange.chain?.name, filter, phase, outcome, username: request.authentication?.name }, 'A security filter ran')
    done(error)
  })
}
