// Fastify registers the route `/` of a prefix twice, as `/admin` and `/admin/`, from one options object that it
// rewrites in between. The onRoute hooks see only the first, and may move it while the second stays.
import type { FastifyInstance, RouteOptions } from 'fastify'
import type { RouteAddress } from '../chain/route.js'
import { RouteShape } from '../matching/route-shape.js'
import type { Routing } from '../matching/routing.js'
import { usualNamesOfFile } from './file-names.js'

type Options = RouteOptions & { readonly routePath?: string }

/** The URLs under which an options object was registered, the first one first. */
type Urls = () => string[]

function watchUrls (options: Options): Urls {
  if (options.routePath !== '') return () => [options.url]
  let current = options.url
  let previous = current
  Object.defineProperty(options, 'url', {
    enumerable: true,
    configurable: true,
    get: () => current,
    set (url: string) {
      previous = current
      current = url
    }
  })
  return () => options.routePath === '/' ? [previous, current] : [current]
}

const methodsOf = ({ method }: Options): string[] => Array.isArray(method) ? [...method] : [method]

/** Finds out where routes really are. */
export class Addresses {
  readonly #routing: Routing
  #lastGet: { readonly options: Options, readonly instance: FastifyInstance, readonly urls: Urls } | undefined

  constructor (routing: Routing) {
    this.#routing = routing
  }

  /** Call it in an onRoute hook, and call what it returns once all routes are registered. */
  watch (options: Options, instance: FastifyInstance): () => RouteAddress {
    const urls = watchUrls(options)
    if (methodsOf(options).includes('GET')) this.#lastGet = { options, instance, urls }
    // Fastify adds a HEAD route of its own after each of a GET route's registrations.
    const get = this.#lastGet
    const isHeadOfGet =
      options.method === 'HEAD' && get?.instance === instance && get.options.routePath === options.routePath
    return () => this.#addressOf(options, instance, urls(), isHeadOfGet ? get.urls() : urls())
  }

  #addressOf (options: Options, instance: FastifyInstance, own: string[], ofHandler: string[]): RouteAddress {
    const shapeOf = (url: string): RouteShape => new RouteShape(url, this.#routing)
    const [url = options.url] = own
    const [first = url] = ofHandler
    const isRoot = ofHandler.length > 1
    const canonical = isRoot ? first.replace(/(.)\/$/, '$1') : url
    const others = isRoot ? ofHandler.filter((each) => each !== url && each !== canonical && !each.endsWith('//')) : []

    // @fastify/static declares one wildcard, or else a route for each file and index.
    const methods = methodsOf(options)
    const hasFile = typeof (options.config as { file?: unknown } | undefined)?.file === 'string'
    const isReadOnly = methods.every((method) => method === 'GET' || method === 'HEAD')
    const servesFiles = (hasFile || url.endsWith('*')) && isReadOnly && instance.hasPlugin('@fastify/static')
    const files = servesFiles && hasFile ? usualNamesOfFile(url).filter(({ isGuess }) => !isGuess) : []
    return {
      methods,
      shape: shapeOf(url),
      canonical: canonical === url ? undefined : shapeOf(canonical),
      aliases: [...others, ...files.map(({ path }) => path)].map(shapeOf),
      servesFiles
    }
  }
}
