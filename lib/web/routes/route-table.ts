import type { FastifyContextConfig, FastifyInstance, RouteOptions } from 'fastify'
import { ConfigurationError } from '../../errors/configuration.js'
import { isSecurityError, RequestError } from '../../errors/refusals.js'
import { callSite } from '../../support/call-site.js'
import { refuse } from '../answers/refuse.js'
import { findExchange } from '../exchange.js'
import { RouteShape } from '../matchers/route-shape.js'
import type { Routing } from '../matchers/target.js'
import { Forwards } from './forwards.js'
import type { Route } from './route.js'

const STAMP = Symbol('fastify-security.route')

type Config = FastifyContextConfig & { url?: string, method?: unknown, [STAMP]?: Route }

/** @fastify/cors declares this one, and has to be registered before us. */
const CORS_ROUTE = '└── * (OPTIONS)'

/** Every route of the application. A route that it has not seen is never served. */
export class RouteTable {
  readonly all: Route[] = []
  readonly forwards = new Forwards()
  /** True once the application is ready, and each `authorize` is compiled. */
  isComplete = false
  readonly #routing: Routing

  constructor (routing: Routing) {
    this.#routing = routing
  }

  watch (fastify: FastifyInstance): void {
    const earlier = fastify.printRoutes({ commonPrefix: false }).trim()
    if (earlier !== '(empty tree)' && earlier !== CORS_ROUTE) {
      throw new ConfigurationError('FST_SEC_ROUTE_BEFORE_PLUGIN', `These routes were declared before the plugin loaded, so their rules cannot be read:\n${earlier}\n`,
        'write "await fastify.register(securityPlugin, …)" before any route, and before any plugin that declares routes.')
    }
    const add = this.#add.bind(this)
    fastify.addHook('onRoute', function (options) {
      // A copy, since routes may share one config object.
      options.config = { ...options.config, [STAMP]: add(options, this, true) } as Config
      options.errorHandler = translating(options.errorHandler)
    })
    // A child context is an object that inherits from its parent's. Routes out there get none of our hooks.
    for (let outer: unknown = fastify; isInstance(outer = Object.getPrototypeOf(outer));) {
      outer.addHook('onRoute', function (options) { add(options, this, false) })
    }
  }

  /** The route behind a request's config. A request for no route has none. */
  of (config: Config): Route | undefined {
    const route = config[STAMP]
    if (route || config.url === undefined || (config.url === '*' && config.method === 'OPTIONS')) return route
    throw new RequestError(500, 'FST_SEC_ROUTE_BEFORE_PLUGIN', 'This route was declared where the security plugin could not read its rules.')
  }

  #add (options: RouteOptions, instance: FastifyInstance, hooked: boolean): Route {
    const site = options.authorize ?? options.config?.authorize ? callSite() : undefined
    const route = { options, instance, hooked, site, admitted: undefined, methods: [options.method].flat(), shape: new RouteShape(options.url, this.#routing), requirement: undefined }
    this.all.push(route)
    return route
  }
}

const isInstance = (value: unknown): value is FastifyInstance => typeof value === 'object' && value !== null && 'addHook' in value

/** A route's own error handler runs before all others, so refusals are ours whatever the application set. */
function translating (own: RouteOptions['errorHandler']): RouteOptions['errorHandler'] {
  return function securityErrors (this: FastifyInstance, error, request, reply) {
    const exchange = findExchange(request)
    if (exchange && isSecurityError(error)) return refuse(exchange, error)
    // A rejection goes on to the next error handler. A throw would send a value that is no Error with status 200.
    return own ? own.call(this, error, request, reply) : Promise.reject(error)
  }
}
