// Node's reply is watched, and not Fastify's, since a handler that hijacks it or writes to `reply.raw` passes no onSend hook.
import type { Exchange } from '../../web/exchange.js'

/** Adds what is missing to the reply's own headers, whose names are in lower case. */
export type Complete = (headers: Record<string, unknown>, exchange: Exchange, statusCode: number) => void

type Method = (...given: never[]) => unknown

export function beforeHead (exchange: Exchange, complete: Complete): void {
  if (exchange.isHeadWatched) return
  exchange.isHeadWatched = true
  const { raw } = exchange.reply
  raw.writeHead = writingHead(exchange, complete, raw.writeHead)
  // Node's HTTP/1 reply sends its head through writeHead() whatever is called. The HTTP/2 one does not.
  if (exchange.request.raw.httpVersionMajor !== 2) return
  raw.write = writingBody(exchange, complete, raw.write)
  raw.end = writingBody(exchange, complete, raw.end)
}

// The wrappers are made here because V8 puts a function that is written straight into a property
// in its old space, where it would keep the whole request alive until a major collection.

const writingHead = (exchange: Exchange, complete: Complete, original: Method) => (...given: unknown[]): never => {
  const { raw } = exchange.reply
  const statusCode = given[0] as number
  // The usual case: Fastify hands over all of the reply's headers, in lower case.
  if (isFastifys(given[1], exchange)) complete(given[1], exchange, statusCode)
  else setMissing(exchange, complete, statusCode, given.find((each) => typeof each === 'object' && each !== null))
  return Reflect.apply(original, raw, given) as never
}

const writingBody = (exchange: Exchange, complete: Complete, original: Method) => (...given: unknown[]): never => {
  setMissing(exchange, complete, exchange.reply.raw.statusCode, undefined)
  return Reflect.apply(original, exchange.reply.raw, given) as never
}

/** Fastify sets the length after the last onSend hook, so no object that a hook or a handler passes has it in common with the reply. */
function isFastifys (headers: unknown, { reply, wasSent }: Exchange): headers is Record<string, unknown> {
  const length = (headers as Record<string, unknown> | undefined)?.['content-length']
  return wasSent && length !== undefined && length === reply.getHeader('content-length') && reply.raw.getHeaderNames().length === 0
}

function setMissing (exchange: Exchange, complete: Complete, statusCode: number, given: unknown = {}): void {
  const { raw } = exchange.reply
  if (raw.headersSent) return
  const names = (Array.isArray(given) ? given.flat() : Object.keys(given as object)).map((name) => [String(name).toLowerCase(), true] as const)
  const present = { ...raw.getHeaders(), ...Object.fromEntries(names) }
  const all = { ...present }
  complete(all, exchange, statusCode)
  for (const [name, value] of Object.entries(all)) {
    if (present[name] === undefined) raw.setHeader(name, value as string)
  }
}
