import { isDeepStrictEqual } from 'node:util'
import { RequestError } from '../../errors/refusals.js'
import type { Exchange } from '../exchange.js'
import { ENCODED_SLASH, foldCase, type Target, trimSlash } from '../matchers/target.js'
import type { Route } from '../routes/route.js'

/** `$&+,:;=@`, which rules see decoded, while the router decodes them in parameters alone. */
const ENCODED_RESERVED = /%(?:2[46bc]|3[abd]|40)/gi

export const ambiguous = (why: string): RequestError => new RequestError(400, 'FST_SEC_REQUEST_REJECTED', `The request was rejected because ${why} makes its path ambiguous.`)

/** A rule that opens `/users/@me` must not let `/users/%40me` reach `/users/:id`. */
export function expectOneRoute ({ request, routeUrl, runtime }: Exchange): void {
  if (routeUrl === undefined || !request.url.includes('%')) return
  const [sent = ''] = request.url.split('?', 1)
  const url = sent.replace(ENCODED_RESERVED, (code) => runtime.routing.useSemicolonDelimiter && /3b/i.test(code) ? code : decodeURIComponent(code))
  if (url === sent) return
  const { host, 'accept-version': version } = request.headers
  const other = request.server.findRoute({ method: request.method, url, constraints: { host, version: version as string | undefined } })
  if (other && !isDeepStrictEqual({ ...other.params }, { ...request.params as object })) throw ambiguous('an encoded character')
}

/** Another path by which the handler may know this request. The rules must allow both. */
export function secondReadingOf (exchange: Exchange): Target | undefined {
  const path = otherPath(exchange)
  if (path === undefined) return undefined
  const { method, routeUrl, request, runtime } = exchange
  return { method, path, comparable: foldCase(path, runtime.routing), routeUrl, request }
}

const isPrefixRoot = ({ options }: Route): boolean => 'routePath' in options && options.routePath === '/' && options.prefixTrailingSlash !== 'slash'

function otherPath ({ path, route, routeUrl, runtime }: Exchange): string | undefined {
  // A wildcard's handler cannot tell `%2F` from `/`.
  if (routeUrl?.endsWith('*')) return path.includes(ENCODED_SLASH) ? trimSlash(path.replaceAll(ENCODED_SLASH, '/').replace(/\/+/g, '/'), runtime.routing) : undefined
  // The router lets `/users/` reach `/users/:id`, which a rule for `/users/{id}` must not miss.
  if (path.endsWith('/') && routeUrl !== undefined && /\/:\w+(?:\/:\w+\?)?$/.test(routeUrl) && route && !isPrefixRoot(route)) return `${path}-`
  // The route `/` under the prefix `/admin` serves `/admin/` too.
  return path.length > 1 && path.endsWith('/') && route && isPrefixRoot(route) ? path.slice(0, -1) : undefined
}
