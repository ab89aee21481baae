import type { ErrorCode } from '../../types/common.js'
import { memberOf } from '../support/plain-data.js'
import type { Claims } from './claims.js'

/** Tells that a verified user's claims lack one that the configuration names. */
export type NoteMissing = (claim: string, claims: Claims) => void

/** In place of too many groups, Entra ID gives an address at which to ask for them. */
const isLeftOut = (claim: string, claims: Claims): boolean =>
  memberOf(claims._claim_names, claim) !== undefined || (claim === 'groups' && claims.hasgroups !== undefined)

/** Says each thing once. `what` names whose claims they are. */
export function missingClaims (what: string, events: { warn (code: ErrorCode, message: string): void }): NoteMissing {
  const said = new Set<string>()
  return (claim, claims) => {
    const message = isLeftOut(claim, claims)
      ? `The claim "${claim}" was left out for a user of ${what}, as with a group overage, so it gave them no roles. ` +
      'Fix: use app roles, or have the provider send only the groups that are assigned to the application.'
      : `The claim "${claim}" was found nowhere in what was verified of a user of ${what}. ` +
        'Fix: unless this user has no such value, check its name, the scope, and what the provider puts in its tokens.'
    if (said.has(message)) return
    said.add(message)
    events.warn('FST_SEC_CLAIM_MISSING', message)
  }
}
