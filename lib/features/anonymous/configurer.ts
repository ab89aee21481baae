import type { AnonymousAuthentication } from '../../../types/authentication.js'
import { NO_FACTORS } from '../../authentication/factors.js'
import type { ChainBuilder } from '../../chain/chain-builder.js'
import { step } from '../../chain/filters/step.js'
import { expectText, expectTexts } from '../../support/expect.js'

/** Gives a stranger an identity, so that rules and handlers need no special case for one. */
export class AnonymousConfigurer {
  #principal = 'anonymousUser'
  #authorities = ['ROLE_ANONYMOUS']

  principal (name: string): this {
    this.#principal = expectText(name, 'The anonymous principal')
    return this
  }

  authorities (...authorities: string[]): this {
    this.#authorities = expectTexts(authorities, 'The anonymous authorities')
    return this
  }

  configure (http: ChainBuilder): void {
    const name = this.#principal
    const anonymous: AnonymousAuthentication = Object.freeze({
      name,
      principal: name,
      authorities: Object.freeze(this.#authorities),
      anonymous: true,
      rememberMe: false,
      details: null,
      factors: NO_FACTORS
    })
    http.seams.policy.decide('anonymous', anonymous)
    http.addFilter({
      name: 'anonymous',
      onRequest: step((exchange) => {
        if (!exchange.request.authentication) exchange.authenticateAs(anonymous)
      })
    })
  }
}
