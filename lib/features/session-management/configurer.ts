import { DEFAULT_POLICY, type SessionCreationPolicy } from '../../sessions/policy.js'
import { expectOneOf } from '../../support/expect.js'
import { placeholder } from '../../web/filters/step.js'
import type { HttpSecurity } from '../../web/http-security.js'
import { SESSION_POLICY } from '../../web/wiring.js'

export class SessionManagementConfigurer {
  #creation: SessionCreationPolicy = 'ifRequired'

  sessionCreationPolicy (policy: SessionCreationPolicy): this {
    this.#creation = expectOneOf(policy, ['ifRequired', 'stateless'], 'sessionCreationPolicy')
    return this
  }

  init (http: HttpSecurity): void {
    http.setSharedObject(SESSION_POLICY, { ...DEFAULT_POLICY, creation: this.#creation })
  }

  configure (http: HttpSecurity): void {
    http.addFilter(placeholder('sessionManagement'))
  }
}
