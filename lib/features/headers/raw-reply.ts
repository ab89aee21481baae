import type { Exchange } from '../../web/exchange.js'
import type { HeaderSink } from './filter.js'

type Writer = 'writeHead' | 'write' | 'end'

/** Node's HTTP/1 reply sends its head through writeHead() whatever is called. The HTTP/2 one does not. */
const HTTP1: readonly Writer[] = ['writeHead']
const HTTP2: readonly Writer[] = ['writeHead', 'write', 'end']

/** A handler that hijacks the reply, or writes to `reply.raw`, passes no onSend hook. This catches its head. */
export function beforeRawHead (exchange: Exchange, write: (exchange: Exchange, sink: HeaderSink) => void): void {
  const { raw } = exchange.reply
  for (const method of exchange.request.raw.httpVersionMajor === 2 ? HTTP2 : HTTP1) {
    const original = raw[method]
    raw[method] = function (...given: unknown[]) {
      if (!exchange.hasSecurityHeaders && !raw.headersSent) write(exchange, rawSink(exchange, method === 'writeHead' ? given : []))
      return Reflect.apply(original, raw, given) as never
    }
  }
}

function rawSink ({ reply: { raw } }: Exchange, [status, ...rest]: unknown[]): HeaderSink {
  const given = rest.find((each) => typeof each === 'object' && each !== null) ?? {}
  const names = (Array.isArray(given) ? given.flat() : Object.keys(given)).map((name) => String(name).toLowerCase())
  return {
    statusCode: typeof status === 'number' ? status : raw.statusCode,
    getHeaders: () => ({ ...raw.getHeaders(), ...Object.fromEntries(names.map((name) => [name, true])) }),
    header: (name, value) => raw.setHeader(name, value)
  }
}
