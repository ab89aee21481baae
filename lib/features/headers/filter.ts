import type { Filter } from '../../../types/http.js'
import { step } from '../../web/filters/step.js'
import { isSecure } from '../../web/firewall/proxies.js'
import { beforeHead, type Complete } from './head.js'
import type { HeaderSet } from './sections.js'

/** The headers are added as the head leaves, when it is known which ones the handler set. */
export function headersFilter (sets: readonly HeaderSet[]): Filter {
  const list = (...groups: Array<keyof HeaderSet>) =>
    groups.flatMap((group) => sets.flatMap((set) => Object.entries(set[group] ?? {}))).map(([name, value]) => ({ name, value }))
  const overHttp = { plain: list('always'), uncached: list('always', 'caching') }
  const overHttps = { plain: list('always', 'overHttps'), uncached: list('always', 'overHttps', 'caching') }

  const complete: Complete = (headers, exchange, statusCode) => {
    const { plain, uncached } = isSecure(exchange.request) ? overHttps : overHttp
    const hasOwnCaching = statusCode === 304 || (headers['cache-control'] ?? headers.pragma ?? headers.expires) !== undefined
    for (const { name, value } of hasOwnCaching ? plain : uncached) headers[name] ??= typeof value === 'string' ? value : value(exchange)
  }
  // An earlier filter may reply before the onRequest half is reached.
  const watch = step((exchange) => beforeHead(exchange, complete))
  return { name: 'headers', onRequest: watch, onSend: watch }
}
