import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { FilterHook } from '../../../types/http.js'
import { type Exchange, findExchange } from '../exchange.js'
import type { FilterChain } from '../filter-chain.js'
import { comparePositions, type Phase, PHASES } from './filter-order.js'
import { callHook, type Done, runFilter, runSendStep, runStep } from './run-filter.js'
import { NOTHING, type Work, workOf } from './step.js'

/** One half of one chain's filter. A built-in one also has its `work`. */
interface Half {
  readonly hook: FilterHook
  readonly work: Work | undefined
}

/** One Fastify hook. Chains that have the same filter in the same place share it. */
interface Slot {
  readonly name: string
  readonly position: readonly number[]
  /** By the chain's index. */
  readonly halves: Array<Half | undefined>
}

/** Adds the filters as hooks, in comparator order and under their names. */
export function installFilters (fastify: FastifyInstance, chains: readonly FilterChain[], debug: boolean): void {
  for (const phase of PHASES) {
    for (const { name, halves } of slotsOf(chains, phase, debug)) {
      if (phase === 'onSend') fastify.addHook(phase, named(name, sendHook(halves)))
      else fastify.addHook(phase as 'onRequest', named(name, requestHook(name, halves)))
    }
  }
}

function requestHook (
  name: string,
  halves: Slot['halves']
): (request: FastifyRequest, reply: FastifyReply, done: Done) => void {
  if (halves.every((half) => !half || half.work === NOTHING)) return (_request, _reply, done) => done()
  return (request, _reply, done) => {
    const exchange = findExchange(request)
    const half = exchange?.chain && halves[exchange.chain.index]
    if (!half) done()
    else if (half.work) runStep(half.work, exchange, done)
    else runFilter(name, half.hook, exchange, done)
  }
}

const sendHook =
  (halves: Slot['halves']) =>
    (request: FastifyRequest, _reply: FastifyReply, _payload: unknown, done: () => void): void => {
      const exchange = findExchange(request)
      const half = exchange?.chain && halves[exchange.chain.index]
      if (!half) done()
      else if (half.work) runSendStep(half.work, exchange, done)
      else callHook(half.hook, exchange, done)
    }

/**
 * Fastify binds each hook anew for each route, which for a renamed function takes so much memory that it would be half
 * of the application's heap. Ours use no `this`, so one copy serves all routes.
 */
const named = <F extends object> (name: string, hook: F): F =>
  Object.defineProperties(hook, { name: { value: name }, bind: { value: () => hook } })

function slotsOf (chains: readonly FilterChain[], phase: Phase, debug: boolean): Slot[] {
  const slots = new Map<string, Slot>()
  for (const chain of chains) {
    let previous: readonly number[] = []
    let repeat = 0
    for (const { filter, position } of chain.placed) {
      const declared = filter[phase]
      if (!declared) continue
      const hook = declared.bind(filter)
      repeat = position === previous ? repeat + 1 : 0
      previous = position
      const key = `${position.join()} ${repeat} ${filter.name}`
      const slot = slots.get(key) ?? { name: filter.name, position, halves: chains.map(() => undefined) }
      slot.halves[chain.index] = debug
        ? { hook: traced(hook, filter.name, phase), work: undefined }
        : { hook, work: workOf(declared) }
      slots.set(key, slot)
    }
  }
  return [...slots.values()].sort((a, b) => comparePositions(a.position, b.position))
}

/** For `web.debug()`: logs what a filter did. */
const traced = (hook: FilterHook, filter: string, phase: Phase): FilterHook => (request, _reply, done) => {
  const exchange = findExchange(request) as Exchange
  callHook(hook, exchange, (error) => {
    const withoutError = exchange.hasReplied && phase !== 'onSend' ? 'replied' : 'passed'
    const outcome = error ? 'refused' : withoutError
    request.log.info(
      { event: 'filter', chain: exchange.chain?.name, filter, phase, outcome, username: request.authentication?.name },
      'A security filter ran'
    )
    done(error)
  })
}
