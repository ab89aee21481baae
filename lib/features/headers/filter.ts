import type { FastifyReply } from 'fastify'
import type { Filter } from '../../../types/http.js'
import { step } from '../../chain/filters/step.js'
import { type Complete, headOf } from '../../http/head.js'
import { isSecure } from '../../http/proxies.js'
import type { HeaderSet } from './sections.js'

/** Every case does the same. V8 is several times quicker with a name that is written out, as the defaults are here. */
function setMissing (headers: Record<string, unknown>, name: string, value: string): void {
  if (name === 'x-content-type-options') headers['x-content-type-options'] ??= value
  else if (name === 'x-xss-protection') headers['x-xss-protection'] ??= value
  else if (name === 'x-frame-options') headers['x-frame-options'] ??= value
  else if (name === 'cache-control') headers['cache-control'] ??= value
  else if (name === 'pragma') headers.pragma ??= value
  else if (name === 'expires') headers.expires ??= value
  else headers[name] ??= value
}

/** The headers are added as the head leaves, when it is known which ones the handler set. */
export function headerWriter (sets: readonly HeaderSet[]): (reply: FastifyReply) => void {
  const list = (...groups: Array<keyof HeaderSet>) =>
    groups
      .flatMap((group) => sets.flatMap((set) => Object.entries(set[group] ?? {})))
      .map(([name, value]) => ({ name, value }))
  const overHttp = { plain: list('always'), uncached: list('always', 'caching') }
  const overHttps = { plain: list('always', 'overHttps'), uncached: list('always', 'overHttps', 'caching') }

  const complete: Complete = (headers, head, statusCode) => {
    const { plain, uncached } = isSecure(head.reply.request) ? overHttps : overHttp
    const hasOwnCaching =
      statusCode === 304 || (headers['cache-control'] ?? headers.pragma ?? headers.expires) !== undefined
    for (const { name, value } of hasOwnCaching ? plain : uncached) {
      if (typeof value === 'string') setMissing(headers, name, value)
      else headers[name] ??= value(head)
    }
  }
  return (reply) => headOf(reply).completeWith(complete)
}

export function headersFilter (addHeaders: (reply: FastifyReply) => void): Filter {
  // An earlier filter may reply before the onRequest half is reached.
  const watch = step(({ reply }) => addHeaders(reply))
  return { name: 'headers', onRequest: watch, onSend: watch }
}
