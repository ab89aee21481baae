import type { RequestMatcher } from '../../../types/http.js'
import { DEFAULT_CSRF_NAMES } from '../../sessions/csrf-token.js'
import type { HttpSecurity } from '../../web/http-security.js'
import { compileMatchers } from '../../web/matchers/matcher.js'
import { antSelectors, requestSelectors, type Selector } from '../../web/matchers/selectors.js'
import { SERVICES } from '../../web/wiring.js'
import { csrfFilter } from './filter.js'

/** Refuses unsafe requests that another site could have made a browser send. */
export class CsrfConfigurer {
  readonly #ignored: Selector[] = []

  /** Leaves requests unchecked, such as webhooks that carry a signature of their own. */
  ignoringAntMatchers (...methodAndPatterns: string[]): this {
    this.#ignored.push(...antSelectors(methodAndPatterns, 'ignoringAntMatchers()'))
    return this
  }

  ignoringRequestMatchers (...matchers: RequestMatcher[]): this {
    this.#ignored.push(...requestSelectors(matchers, 'ignoringRequestMatchers()'))
    return this
  }

  init (http: HttpSecurity): void {
    http.getSharedObject(SERVICES).csrfNames = DEFAULT_CSRF_NAMES
  }

  configure (http: HttpSecurity): void {
    http.addFilter(csrfFilter({ ignored: compileMatchers(this.#ignored, http.runtime.routing) }))
  }
}
