import type { RequestCache } from '../../../types/http.js'
import { andThen } from '../../support/awaitable.js'
import { expectMethods } from '../../support/expect.js'
import { step } from '../../web/filters/step.js'
import type { HttpSecurity } from '../../web/http-security.js'
import { REQUEST_CACHE } from '../../web/shared-objects.js'
import { sessionRequestCache } from './session-cache.js'

/** Remembers the page that a stranger asked for, so that the login leads back to it. */
export class RequestCacheConfigurer {
  #cache: RequestCache | undefined

  requestCache (cache: RequestCache): this {
    this.#cache = expectMethods(cache, ['saveRequest', 'getRequest', 'removeRequest'], 'A request cache')
    return this
  }

  init (http: HttpSecurity): void {
    http.setSharedObject(REQUEST_CACHE, this.#cache ?? http.getSharedObject(REQUEST_CACHE) ?? sessionRequestCache)
  }

  configure (http: HttpSecurity): void {
    const cache = http.getSharedObject(REQUEST_CACHE) as RequestCache
    http.addFilter({
      name: 'requestCache',
      onRequest: step(({ request, reply, method }) => {
        if (method !== 'GET') return
        return andThen(cache.getRequest(request), (saved) => saved !== undefined && saved === request.originalUrl ? cache.removeRequest(request, reply) : undefined)
      })
    })
  }
}
