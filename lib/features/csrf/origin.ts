import type { FastifyRequest } from 'fastify'

/** The scheme is left out, since a proxy may hide it. `null`, as a sandboxed page sends, is foreign. */
function isOwnOrigin (origin: string, host: string): boolean {
  if (!URL.canParse(origin)) return false
  const { protocol, host: claimed } = new URL(origin)
  return claimed !== '' && URL.canParse(`${protocol}//${host}`) && new URL(`${protocol}//${host}`).host === claimed
}

export const isCrossSite = ({ headers }: FastifyRequest): boolean => headers['sec-fetch-site'] === 'cross-site'

/** Whether the browser says that another origin made this request. Other clients say nothing, and carry no ambient credentials. */
export function isForeign (request: FastifyRequest): boolean {
  const { origin, 'sec-fetch-site': site } = request.headers
  if (site === 'same-origin' || site === 'none') return false
  return isCrossSite(request) || (origin !== undefined && !isOwnOrigin(origin, request.host))
}
