import type { FastifyContextConfig, FastifyInstance, RouteOptions } from 'fastify'
import { findExchange } from '../chain/exchange.js'
import { refuse } from '../chain/refuse.js'
import type { Route, RouteAddress } from '../chain/route.js'
import type { Runtime } from '../chain/runtime.js'
import { ConfigurationError } from '../errors/configuration.js'
import { isSecurityError, RequestError } from '../errors/refusals.js'
import type { Routing } from '../matching/routing.js'
import { callSite } from '../support/call-site.js'
import { Addresses } from './addresses.js'
import { contextsOf } from './contexts.js'
import { Forwards } from './forwards.js'
import { NotFoundHandlers } from './not-found.js'
import { PluginOptions } from './plugin-options.js'

const STAMP = Symbol('fastify-security.route')

type Config = FastifyContextConfig & { url?: string, method?: unknown, [STAMP]?: Route }

/** @fastify/cors declares this one, and has to be registered before us. */
const CORS_ROUTE = '└── * (OPTIONS)'

/** The runtime, for the parts that also know the routes. */
export interface Application extends Runtime {
  readonly routes: RouteTable
}

/** Every route of the application. A route that it has not seen is never served. */
export class RouteTable {
  /** Empty until the application is ready. */
  all: readonly Route[] = []
  readonly forwards = new Forwards()
  /** True once the application is ready, and each `authorize` is compiled. */
  isComplete = false
  readonly plugins = new PluginOptions()
  readonly notFound = new NotFoundHandlers(this.plugins)
  readonly #addresses: Addresses
  /** Later onRoute hooks may yet move a route, so the addresses are read last. */
  readonly #declared: Array<{
    readonly route: Omit<Route, keyof RouteAddress>
    readonly address: () => RouteAddress
  }> = []

  constructor (routing: Routing) {
    this.#addresses = new Addresses(routing)
  }

  watch (fastify: FastifyInstance): void {
    const earlier = fastify.printRoutes({ commonPrefix: false }).trim()
    if (earlier !== '(empty tree)' && earlier !== CORS_ROUTE) {
      throw new ConfigurationError(
        'FST_SEC_ROUTE_BEFORE_PLUGIN',
        `These routes were declared before the plugin loaded, so their rules cannot be read:\n${earlier}\n`,
        'write "await fastify.register(securityPlugin, …)" before any route, ' +
        'and before any plugin that declares routes.'
      )
    }
    const add = this.#add.bind(this)
    fastify.addHook('onRoute', function (options) {
      const route = add(options, this, true)
      // A copy, since routes may share one config object. After a spread, V8 would make a class for each.
      options.config = Object.assign({}, options.config, { [STAMP]: route })
      route.errorHandler = options.errorHandler ? translating(options.errorHandler) : translateOnly
      options.errorHandler = route.errorHandler
    })
    // Routes out there get none of our hooks.
    const outer = contextsOf(fastify).slice(1)
    for (const context of outer) context.addHook('onRoute', function (options) { add(options, this, false) })

    const root = outer.at(-1) ?? fastify
    this.plugins.watch(root)
    this.notFound.watch(root)
  }

  /** Call it once all routes are registered. */
  locate (): void {
    this.all = this.#declared.splice(0).map(({ route, address }) => Object.assign(route, address()))
  }

  /** The route behind a request's config. A request for no route has none. */
  of (config: Config): Route | undefined {
    const route = config[STAMP]
    if (route || config.url === undefined || (config.url === '*' && config.method === 'OPTIONS')) return route
    throw new RequestError(
      500,
      'FST_SEC_ROUTE_BEFORE_PLUGIN',
      'This route was declared where the security plugin could not read its rules.'
    )
  }

  #add (options: RouteOptions, instance: FastifyInstance, hooked: boolean): Omit<Route, keyof RouteAddress> {
    const inherited = this.plugins.around(instance)
    const site = (options.authorize ?? options.config?.authorize ?? inherited[0]) ? callSite() : undefined
    const route = {
      options,
      instance,
      hooked,
      site,
      inherited,
      errorHandler: undefined,
      admitted: undefined,
      requirement: undefined
    }
    this.#declared.push({ route, address: this.#addresses.watch(options, instance) })
    return route
  }
}

/** A route's own error handler runs before all others, so refusals are ours whatever the application set. */
function translating (own: RouteOptions['errorHandler']): RouteOptions['errorHandler'] {
  return function securityErrors (this: FastifyInstance, error, request, reply) {
    const exchange = findExchange(request)
    if (exchange && isSecurityError(error)) return refuse(exchange, error)
    // A rejection goes on to the next error handler. A throw would send a value that is no Error with status 200.
    return own ? own.call(this, error, request, reply) : Promise.reject(error)
  }
}

const translateOnly = translating(undefined)
