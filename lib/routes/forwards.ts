import type Router from 'find-my-way'
import { exchangeOf } from '../chain/exchange.js'
import type { Route } from '../chain/route.js'
import type { Forward } from '../chain/runtime.js'
import { ConfigurationError } from '../errors/configuration.js'
import type { Routing } from '../matching/routing.js'
import commonjs from '../support/commonjs.cjs'
import { isOwnEndpoint } from './endpoint-routes.js'
import { type ForwardTarget, runTarget } from './run-target.js'
import { responseSerializer } from './target-serializer.js'

type Lookup = Router.Instance<Router.HTTPVersion.V1>

interface Declaration {
  readonly url: string
  readonly what: string
  /** The method that must find a route. */
  readonly method: string
  /** Filled once the application is ready. */
  readonly targets: Map<string, ForwardTarget>
}

/** The forwards of one application. They are declared while the chains are built, before their routes exist. */
export class Forwards {
  readonly #declared: Declaration[] = []

  to (url: string, what: string, method: string): Forward {
    const targets = new Map<string, ForwardTarget>()
    this.#declared.push({ url, what, method, targets })
    return (request, statusCode) => {
      const exchange = exchangeOf(request)
      return runTarget(exchange, targets.get(exchange.method) ?? targets.get(method) as ForwardTarget, statusCode)
    }
  }

  resolve (routes: readonly Route[], routing: Routing): void {
    if (this.#declared.length === 0) return
    const lookup = lookupOf(routes, routing)
    const methods = new Set(routes.flatMap((route) => route.methods))
    for (const { url, what, method, targets } of this.#declared) {
      for (const each of methods.add(method)) {
        const target = findTarget(lookup, each, url)
        if (target) targets.set(each, target)
      }
      if (!targets.has(method)) {
        throw new ConfigurationError(
          'FST_SEC_FORWARD_TARGET_MISSING',
          `${what} is "${url}", but no route of the application serves it.`,
          'declare a GET route for it, without constraints.'
        )
      }
    }
  }
}

/** Fastify's own `findRoute` gives no handler that could run within another request. */
function lookupOf (routes: readonly Route[], { caseSensitive, ignoreTrailingSlash }: Routing): Lookup {
  // Fastify has already judged these patterns by the application's options.
  const lookup = commonjs.Router({ caseSensitive, ignoreTrailingSlash, allowUnsafeRegex: true })
  for (const route of routes) {
    if (isOwnEndpoint(route) || Object.keys(route.options.constraints ?? {}).length > 0) continue
    // The root route of a prefix has two URLs.
    for (const url of new Set([route.shape.url, route.options.url])) {
      for (const method of route.methods as Router.HTTPMethod[]) {
        try {
          lookup.on(method, url, () => {}, route)
        } catch {
          // Both URLs are one to this router, which keeps the first.
        }
      }
    }
  }
  return lookup
}

/**
 * The request's method is tried before GET, but a catch-all does not hide the page that was declared for this very
 * path.
 */
function findTarget (lookup: Lookup, method: string, url: string): ForwardTarget | undefined {
  const candidates = [method, 'GET'].flatMap((each) => lookup.find(each as Router.HTTPMethod, url) ?? [])
  const found = candidates.find(({ params }) => Object.keys(params).length === 0) ?? candidates[0]
  if (!found) return undefined
  const route = found.store as Route
  return { url, route, params: found.params, query: found.searchParams, serialize: responseSerializer(route) }
}
