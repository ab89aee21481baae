import type { Exchange } from '../../web/exchange.js'
import type { HeaderSink } from './filter.js'

type Write = (exchange: Exchange, sink: HeaderSink) => void

/** A handler that hijacks the reply, or writes to `reply.raw`, passes no onSend hook. This catches its head. */
export function beforeRawHead (exchange: Exchange, write: Write): void {
  const { raw } = exchange.reply
  raw.writeHead = watching(exchange, write, raw.writeHead, true)
  // Node's HTTP/1 reply sends its head through writeHead() whatever is called. The HTTP/2 one does not.
  if (exchange.request.raw.httpVersionMajor !== 2) return
  raw.write = watching(exchange, write, raw.write, false)
  raw.end = watching(exchange, write, raw.end, false)
}

/** V8 puts a function that is written straight into a property in its old space, where it would keep the whole request alive. */
function watching (exchange: Exchange, write: Write, original: (...given: never[]) => unknown, takesHeaders: boolean): (...given: unknown[]) => never {
  return (...given) => {
    const { raw } = exchange.reply
    if (!exchange.hasSecurityHeaders && !raw.headersSent) write(exchange, rawSink(exchange, takesHeaders ? given : []))
    return Reflect.apply(original, raw, given) as never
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
