import type { FastifyRequest } from 'fastify'
import type { RequestCache } from '../../../types/http.js'
import { isScript } from '../../web/answers/clients.js'
import { isLocalUrl } from '../../web/answers/urls.js'
import { exchangeOf } from '../../web/exchange.js'

const MAX_URL_LENGTH = 4096

/** A browser fetches icons and images by itself, and nobody wants to land on one. */
function isPage (request: FastifyRequest): boolean {
  const { accept = '', 'sec-fetch-dest': destination = 'document' } = request.headers
  return request.method === 'GET' && destination === 'document' && !isScript(request) &&
    !accept.startsWith('image/') && !/\/favicon\.\w+$/.test(exchangeOf(request).path)
}

export const sessionRequestCache: RequestCache = {
  saveRequest (request) {
    const url = request.originalUrl
    if (isPage(request) && isLocalUrl(url) && url.length <= MAX_URL_LENGTH) exchangeOf(request).session?.note({ savedRequest: url })
  },
  getRequest: (request) => exchangeOf(request).session?.notes.savedRequest,
  removeRequest: (request) => exchangeOf(request).session?.note({ savedRequest: undefined })
}
