import type { Filter } from '../../../types/http.js'
import type { Exchange } from '../../web/exchange.js'
import { step } from '../../web/filters/step.js'
import { isSecure } from '../../web/firewall/proxies.js'
import { beforeRawHead } from './raw-reply.js'
import type { HeaderSet } from './sections.js'

interface Header {
  readonly name: string
  readonly value: string | ((exchange: Exchange) => string)
}

/** Where headers go: Fastify's reply, or Node's if the handler writes to that. */
export interface HeaderSink {
  readonly statusCode: number
  /** By their names in lower case. */
  getHeaders (): Record<string, unknown>
  header (name: string, value: string): unknown
}

/** The headers are added last, when it is known which ones the handler set. */
export function headersFilter (sets: readonly HeaderSet[]): Filter {
  const list = (group: keyof HeaderSet): Header[] => sets.flatMap((set) => Object.entries(set[group] ?? {})).map(([name, value]) => ({ name, value }))
  const always = list('always')
  const overHttps = list('overHttps')
  const caching = list('caching')

  function add (headers: readonly Header[], present: Record<string, unknown>, exchange: Exchange, sink: HeaderSink): void {
    for (const { name, value } of headers) {
      if (present[name] === undefined) sink.header(name, typeof value === 'string' ? value : value(exchange))
    }
  }

  function write (exchange: Exchange, sink: HeaderSink): void {
    exchange.hasSecurityHeaders = true
    const present = sink.getHeaders()
    add(always, present, exchange, sink)
    if (isSecure(exchange.request)) add(overHttps, present, exchange, sink)
    if (sink.statusCode !== 304 && caching.every(({ name }) => present[name] === undefined)) add(caching, present, exchange, sink)
  }

  return {
    name: 'headers',
    onRequest: step((exchange) => beforeRawHead(exchange, write)),
    onSend: step((exchange) => write(exchange, exchange.reply))
  }
}
