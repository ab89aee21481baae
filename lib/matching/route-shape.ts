import { AntPattern } from './ant-pattern.js'
import { RouteTemplate } from './route-template.js'
import { comparablePath, type Routing, segmentsOf, trimSlash } from './routing.js'

/** A rule for `/users/:id` also means the routes `/users/:id(^\d+)` and `/users/:id?`. */
const PARAMETER_LIMITS = /(\/:\w+)(?:\(.*?\))?\??(?=\/|$)/g

/** A route's URL without what tells no routes apart, such as the names of its parameters. */
export const plainRoute = (url: string): string =>
  url
    .replace(/\/+/g, '/')
    .replace(/(.)\/$/, '$1')
    .replace(/\/:\w+/g, '/:')

/** The plain URLs by which a route matcher can name a route. */
export const spellingsOfRoute = (url: string): string[] => [url, url.replace(PARAMETER_LIMITS, '$1')].map(plainRoute)

/** What is known at start-up about the paths that a route can receive. */
export class RouteShape {
  readonly url: string
  /** The comparable path of a route that has no parameters. */
  readonly path: string | undefined
  /** The leading segments: their text, or nothing for a parameter. */
  readonly leading: ReadonlyArray<string | undefined>
  /** Whether any number of segments may follow those. */
  readonly isOpenEnded: boolean
  readonly #routing: Routing
  #pattern: AntPattern | undefined
  #template: RouteTemplate | undefined

  constructor (url: string, routing: Routing) {
    const comparable = comparablePath(url.replace(/\/+/g, '/'), routing)
    const segments = segmentsOf(comparable)
    // From a wildcard, an expression or an optional parameter on, the number of segments is unknown.
    const end = segments.findIndex((segment) => /[*(?]/.test(segment))
    this.url = url
    this.leading = segments
      .slice(0, end < 0 ? undefined : end)
      .map((segment) => (/[:{}]/.test(segment) ? undefined : segment))
    this.path = end < 0 && !this.leading.includes(undefined) ? comparable : undefined
    this.isOpenEnded = end >= 0
    this.#routing = routing
  }

  /** Whether it takes whatever no other route does. */
  get isCatchAll (): boolean {
    return this.url === '*' || this.url === '/*'
  }

  get template (): RouteTemplate {
    this.#template ??= new RouteTemplate(this.url.replace(/\/+/g, '/'))
    return this.#template
  }

  /** The path that the route's handler takes a request with these parameters to have. */
  pathWith (params: Readonly<Record<string, unknown>>): string {
    return trimSlash(this.template.fill(params), this.#routing)
  }

  /** False only if the pattern surely matches none of the route's paths. */
  mayFit (pattern: AntPattern): boolean {
    return pattern.mayMatch(this.leading, this.isOpenEnded)
  }

  /** A pattern that matches at least the route's paths. */
  get pattern (): AntPattern {
    if (this.#pattern) return this.#pattern
    const start = this.leading.map((text) => `/${text ?? '*'}`).join('')
    const lastSlash = this.url.endsWith('/') ? '/' : ''
    this.#pattern = new AntPattern(start + (this.isOpenEnded ? '/**' : lastSlash), this.#routing)
    return this.#pattern
  }
}
