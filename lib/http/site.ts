import type { FastifyReply, FastifyRequest } from 'fastify'
import { invalidOption } from '../errors/configuration.js'
import { RequestError } from '../errors/refusals.js'
import { expectText } from '../support/expect.js'
import { isSecure } from './proxies.js'

/** A name or an address, and a port. Anything more, such as `@` or `\`, could lead a browser to another host. */
const HOST = /^(?:[\w-][\w.-]*|\[[\da-f:.]+\])(?::\d{1,5})?$/i

/** Gives it without a last slash. */
export function expectBaseUrl (text: string): string {
  const url = /^https?:\/\/[^?#@;\s\\]+$/i.test(expectText(text, 'baseUrl')) && URL.canParse(text) && new URL(text)
  // Before a path, an empty first segment would name another host.
  if (url && !url.pathname.startsWith('//')) return url.href.replace(/\/+$/, '')
  throw invalidOption(
    'baseUrl is not the address of an application.',
    'pass one such as https://app.example.com or https://example.com/shop, with no query and no credentials.'
  )
}

/** Where browsers find the application. Every URL that we emit is made here. */
export class Site {
  /** Missing without `baseUrl`. */
  readonly origin: string | undefined
  /** The path that a proxy strips, or the empty text. */
  readonly #prefix: string

  constructor (baseUrl: string | undefined) {
    const url = baseUrl === undefined ? undefined : new URL(expectBaseUrl(baseUrl))
    this.origin = url?.origin
    this.#prefix = url?.pathname.replace(/^\/$/, '') ?? ''
  }

  /** True also where a proxy hides the scheme of requests. */
  get isHttps (): boolean {
    return this.origin?.startsWith('https:') === true
  }

  /** True also where a proxy hides the host of requests. */
  hasOrigin (origin: string): boolean {
    return origin === this.origin
  }

  /**
   * A proxy may hide that a request is on HTTPS, so only the opposite mismatch counts.
   * `null`, as a sandboxed page sends, is foreign.
   */
  isOwnOrigin (origin: string, request: FastifyRequest): boolean {
    if (this.hasOrigin(origin)) return true
    if (!URL.canParse(origin) || (isSecure(request) && !origin.startsWith('https:'))) return false
    const { protocol, host: claimed } = new URL(origin)
    const own = `${protocol}//${request.host}`
    return claimed !== '' && URL.canParse(own) && new URL(own).host === claimed
  }

  /** A path of the application as a browser must ask for it. Other URLs stay as they are. */
  publicUrl (url: string): string {
    return /^\/(?!\/)/.test(url) ? this.#prefix + url : url
  }

  /** Without `baseUrl`, the Host header decides. */
  absoluteUrl (request: FastifyRequest, path: string): string {
    return (this.origin ?? originOf(request)) + this.#prefix + path
  }

  /** The path and query that the client asked for, less the prefix, whether a proxy or `rewriteUrl` strips that. */
  requestedUrl ({ originalUrl, url }: FastifyRequest): string {
    const isStrippedHere = this.#prefix !== '' && this.#hasPrefix(originalUrl) &&
      (!this.#hasPrefix(url) || originalUrl === this.#prefix + url)
    return isStrippedHere ? originalUrl.slice(this.#prefix.length).replace(/^\/?/, '/') : originalUrl
  }

  /** The same for the page that the request came from, if the browser tells and the page is ours. */
  referringUrl (request: FastifyRequest): string | undefined {
    const { referer = '' } = request.headers
    if (!URL.canParse(referer)) return undefined
    const { origin, pathname, search } = new URL(referer)
    const isOwn = this.isOwnOrigin(origin, request) && this.#hasPrefix(pathname)
    return isOwn ? pathname.slice(this.#prefix.length).replace(/^\/?/, '/') + search : undefined
  }

  redirect (reply: FastifyReply, url: string): void {
    reply.redirect(this.publicUrl(url).replace(/[^\x21-\x7e]+/g, encodeURI), 302)
  }

  #hasPrefix (url: string): boolean {
    return url.startsWith(this.#prefix) && /^(?:[/?]|$)/.test(url.slice(this.#prefix.length))
  }
}

function originOf (request: FastifyRequest): string {
  const origin = `${isSecure(request) ? 'https' : 'http'}://${request.host}`
  if (HOST.test(request.host) && URL.canParse(origin)) return new URL(origin).origin
  throw new RequestError(400, 'FST_SEC_REQUEST_REJECTED', 'The request was rejected because its host is malformed.')
}
