// A browser sends every cookie of the site, and most requests need only the session's.
import type { FastifyInstance, FastifyRequest } from 'fastify'

const COOKIES = Symbol('fastify-security.cookies')

/** A Cookie header that stands in for `request.cookies` until something reads that. */
export class UnparsedCookies {
  readonly header: string

  constructor (header: string) {
    this.header = header
  }
}

type Cookies = FastifyRequest['cookies']
type Carrying = FastifyRequest & { [COOKIES]?: Cookies | UnparsedCookies }

/** Adds a `request.cookies` that may be given `UnparsedCookies`, and parses them when it is first read. */
export function decorateLazyCookies (fastify: FastifyInstance): void {
  // The request gets it as a property of its own, which can be copied and deleted like that of @fastify/cookie.
  const own = {
    enumerable: true,
    configurable: true,
    get (this: Carrying): Cookies {
      const held = this[COOKIES]
      if (held instanceof UnparsedCookies) this[COOKIES] = fastify.parseCookie(held.header)
      return this[COOKIES] as Cookies
    },
    set (this: Carrying, cookies: Cookies): void {
      this[COOKIES] = cookies
    }
  }
  fastify.decorateRequest(COOKIES, null)
  fastify.decorateRequest('cookies', {
    getter: () => null as unknown as Cookies,
    setter (this: Carrying, cookies: Cookies): void {
      Object.defineProperty(this, 'cookies', own)
      this[COOKIES] = cookies
    }
  })
}

/** The header behind `request.cookies`, as long as nothing has read that, and so nothing can have changed it. */
export function unparsedHeaderOf (request: Carrying): string | undefined {
  const held = request[COOKIES]
  return held instanceof UnparsedCookies ? held.header : undefined
}
