import type { ChainBuilder } from '../../chain/chain-builder.js'
import { exchangeOf } from '../../chain/exchange.js'
import { ownHandler } from '../../chain/own-endpoints.js'
import { expectPlainPath } from '../../http/urls.js'
import { askForProof, CONFIRM_ROLE } from './ask.js'
import { showConfirmation, takeConfirmation } from './confirm.js'

/** The same on every chain, so that several can share the path. */
const HANDLERS = { GET: ownHandler(showConfirmation), POST: ownHandler(takeConfirmation) }

/** Asks a user who lacks only a proof for it. Its page exists once a rule or a feature may send someone there. */
export class StepUpConfigurer {
  /** @internal */
  readonly configuresLast = true
  #confirmUrl: string | undefined

  /** The default is `/login/confirm`. With this call the page always exists. */
  confirmUrl (url: string): this {
    this.#confirmUrl = expectPlainPath(url, 'confirmUrl')
    return this
  }

  configure (http: ChainBuilder): void {
    const { answers, endpoints, policy } = http.seams
    answers.stepUp = (request, demand) => askForProof(exchangeOf(request), demand)
    if (this.#confirmUrl !== undefined) endpoints.wake({ isNeeded: true })
    if (!policy.hasSessions) return
    for (const [method, handle] of Object.entries(HANDLERS)) {
      endpoints.addDormant({
        role: CONFIRM_ROLE,
        label: 'confirmUrl of stepUp()',
        remedy: 'remove the route, or move the endpoint with stepUp().confirmUrl().',
        methods: [method],
        path: this.#confirmUrl ?? '/login/confirm',
        open: true,
        needsLogin: true,
        handle
      })
    }
  }
}
