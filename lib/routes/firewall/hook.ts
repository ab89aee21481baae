import type { onRequestHookHandler, preHandlerHookHandler } from 'fastify'
import { Exchange, findExchange } from '../../chain/exchange.js'
import { markOf } from '../../chain/marked-requests.js'
import { asError, refuse } from '../../chain/refuse.js'
import { isSecurityError } from '../../errors/refusals.js'
import { hasUntrustedProxy } from '../../http/proxies.js'
import { closeUnlessSwitched, isHandedOver } from '../../http/upgrades.js'
import type { FilterChainProxy } from '../filter-chain-proxy.js'
import type { Application } from '../route-table.js'
import type { SendWatcher } from '../watch-send.js'
import { RequestReader } from './reader.js'

/** The first hook: it reads the path, and picks the chain. */
export function firewallHook (proxy: FilterChainProxy, runtime: Application, sends: SendWatcher): onRequestHookHandler {
  const reader = new RequestReader(proxy, runtime.routes)
  let warnedOfProxy = false

  return function firewall (request, reply, done) {
    const exchange = new Exchange(request, reply, runtime, reader)
    if (isHandedOver(request)) closeUnlessSwitched(reply)
    if (!warnedOfProxy && hasUntrustedProxy(request)) {
      warnedOfProxy = true
      runtime.events.warn(
        'FST_SEC_UNTRUSTED_PROXY',
        'Forwarded headers arrived from a peer that trustProxy does not name. They are ignored, so cookies ' +
        'may lack Secure, and hasIpAddress() refuses such requests. ' +
        "Fix: set Fastify's trustProxy to the addresses of your proxies."
      )
    }
    const intercept = markOf(request)?.intercept
    try {
      reader.read(exchange)
    } catch (error) {
      for (const addHeaders of reader.likelyChain(exchange)?.answers.headers.all ?? []) addHeaders(reply)
      return isSecurityError(error) ? (intercept ?? refuse)(exchange, error) : done(asError(error))
    }
    if (intercept) return intercept(exchange, undefined)
    sends.watch(exchange)
    done()
  }
}

/**
 * A request outside every chain meets no authorization filter, which would notice that a hook has moved it into one.
 */
export const outsiderHook: preHandlerHookHandler = function firewall (request, _reply, done) {
  const exchange = findExchange(request)
  if (exchange?.route && !exchange.chain && !request.is404) exchange.reader.reread(exchange)
  done()
}

export const mayHaveOutsiders = ({ ignored, chains }: FilterChainProxy): boolean =>
  ignored.length > 0 ||
  !chains.some(({ matchers }) =>
    matchers.some(({ matchesEverything, selector }) => matchesEverything && !selector.method)
  )
