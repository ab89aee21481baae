import type { FastifyReply, onRequestHookHandler } from 'fastify'
import { AccessDeniedError, isSecurityError } from '../../errors/refusals.js'
import { asError, refuse } from '../answers/refuse.js'
import { Exchange, exchangeOf } from '../exchange.js'
import type { FilterChain } from '../filter-chain.js'
import type { FilterChainProxy } from '../filter-chain-proxy.js'
import { markOf } from '../marked-requests.js'
import { anyMatches } from '../matchers/matcher.js'
import { foldCase, type Target } from '../matchers/target.js'
import { describeOption } from '../rules/reasons.js'
import type { Runtime } from '../runtime.js'
import { hasUntrustedProxy } from './proxies.js'
import { ambiguous, expectOneRoute, secondReadingOf } from './second-reading.js'
import { closeUnlessSwitched, isHandedOver } from './upgrades.js'

/** The first hook: it reads the path, and picks the chain. */
export function firewallHook ({ firewall: readPath, ignored, chains }: FilterChainProxy, runtime: Runtime): onRequestHookHandler {
  const { routing, routes, events } = runtime
  const isByUrlAlone = [...ignored, ...chains.flatMap(({ matchers }) => matchers)].every(({ selector }) => selector.kind !== 'predicate')
  let warnedOfProxy = false

  const chainFor = (target: Target): FilterChain | undefined =>
    anyMatches(ignored, target) ? undefined : chains.find((chain) => anyMatches(chain.matchers, target))

  function admit (exchange: Exchange): void {
    const { request, method } = exchange
    const { config } = request.routeOptions
    const route = routes.of(config)
    const known = route?.admitted
    if (known?.url === request.url && known.method === method) {
      exchange.path = known.path
      exchange.comparable = known.comparable
      exchange.routeUrl = config.url
      exchange.route = route
      exchange.chain = known.chain
      return
    }

    exchange.path = readPath(method, request.url)
    exchange.comparable = foldCase(exchange.path, routing)
    exchange.routeUrl = config.url
    exchange.route = route
    const chain = chainFor(exchange)

    expectOneRoute(exchange)
    exchange.secondReading = secondReadingOf(exchange)
    if (exchange.secondReading && chainFor(exchange.secondReading) !== chain) throw ambiguous('an encoded or a trailing slash')
    // Start-up refuses a route that is wholly outside the chains. This is for one that is partly so.
    if (!chain && exchange.route?.requirement?.restricts) {
      exchange.grounds = { rule: describeOption(exchange.route), reason: 'No chain takes this request, so nothing could enforce the route\'s option.' }
      throw new AccessDeniedError()
    }
    exchange.chain = chain
    if (route && isByUrlAlone && request.url === config.url && !exchange.secondReading) {
      route.admitted = { url: config.url, method, path: exchange.path, comparable: exchange.comparable, chain }
    }
  }

  return function firewall (request, reply, done) {
    const exchange = new Exchange(request, reply, runtime)
    if (isHandedOver(request)) closeUnlessSwitched(reply)
    if (!warnedOfProxy && hasUntrustedProxy(request)) {
      warnedOfProxy = true
      events.warn('FST_SEC_UNTRUSTED_PROXY', 'Forwarded headers arrived from a peer that trustProxy does not name. They are ignored, so cookies ' +
      'may lack Secure, and hasIpAddress() refuses such requests. Fix: set Fastify\'s trustProxy to the addresses of your proxies.')
    }
    const intercept = markOf(request)?.intercept
    try {
      admit(exchange)
    } catch (error) {
      return isSecurityError(error) ? (intercept ?? refuse)(exchange, error) : done(asError(error))
    }
    if (intercept) return intercept(exchange, undefined)
    if (exchange.chain) reply.send = sendAndNote
    done()
  }
}

/** Fastify cannot tell that a reply is under way while an async hook holds it up, and would run the handler. */
function sendAndNote (this: FastifyReply, payload?: unknown): FastifyReply {
  const exchange = exchangeOf(this.request)
  exchange.answered = exchange.wasSent = true
  return (Object.getPrototypeOf(this) as FastifyReply).send.call(this, payload)
}
