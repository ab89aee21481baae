// A passkey as a further proof: on the second-factor page, and in a step-up.
import type { Proofs } from '../../../types/authentication.js'
import type { OwnedPasskey, StoredPasskey } from '../../accounts/store/store.js'
import { provenanceOf } from '../../authentication/authentication.js'
import type { ChainBuilder } from '../../chain/chain-builder.js'
import type { Exchange } from '../../chain/exchange.js'
import type { Claimant, ProofMethod } from '../../chain/factor-registry.js'
import { checkbox } from '../../http/pages/forms.js'
import { html, type Markup } from '../../http/pages/html.js'
import { passkeyForm } from '../../http/pages/passkeys.js'
import type { Asserted, Ceremonies } from './ceremonies.js'
import { type Assertion, assertionOf, hasAssertion } from './credentials.js'
import { isSameAccount } from './owners.js'
import { formUrls, type WebAuthnSettings } from './settings.js'

/** An assertion, not yet checked, and the passkey that it names. */
export interface Presented {
  readonly assertion: Assertion
  readonly owned: OwnedPasskey
}

export async function presentedPasskey ({ request, runtime }: Exchange): Promise<Presented | undefined> {
  const assertion = assertionOf(request)
  const owned = assertion && await runtime.accounts.store.findPasskey(assertion.id)
  return owned && { assertion, owned }
}

export function proofsOf ({ isUserVerified }: Asserted): Proofs {
  const now = Date.now()
  return { factors: { passkey: now }, ...isUserVerified && { multiFactorAt: now } }
}

export const wasFirstFactor = ({ user }: Claimant, { id }: StoredPasskey): boolean =>
  provenanceOf(user)?.firstPasskey === id

/** Those that the claimant can add to their login. */
export async function furtherPasskeysOf ({ runtime }: Exchange, claimant: Claimant): Promise<StoredPasskey[]> {
  const all = claimant.account ? await runtime.accounts.store.listPasskeys(claimant.account) : []
  return all.filter((passkey) => !wasFirstFactor(claimant, passkey))
}

/** The script gives a hidden field the state of the page's checkbox of the same name. */
const choiceField = ({ name, label }: { name: string, label: string }, isFirst: boolean): Markup =>
  isFirst ? checkbox(name, label) : html`<input type="hidden" name="${name}">`

export const passkeyMethod = (http: ChainBuilder, ceremonies: Ceremonies, settings: WebAuthnSettings): ProofMethod => ({
  factors: ['passkey'],
  chain: http,
  enrolUrl: settings.registrationUrl,
  title: 'Passkeys',
  isPresented: ({ request }) => hasAssertion(request),

  async availableTo (claimant, exchange) {
    return (await furtherPasskeysOf(exchange, claimant)).length > 0 ? ['passkey'] : []
  },

  async check (claimant, exchange) {
    const presented = await presentedPasskey(exchange)
    if (!presented) return undefined
    const { assertion, owned } = presented
    if (!isSameAccount(claimant.account, owned.owner) || wasFirstFactor(claimant, owned.passkey)) return undefined
    const asserted = await ceremonies.checkAssertion(exchange, assertion, owned, claimant.user)
    return asserted && proofsOf(asserted)
  },

  form: ({ action, token, choice, isFirst }, { reply, runtime: { site } }) => passkeyForm({
    urls: formUrls(site, settings, action, settings.authenticationOptionsUrl),
    fields: html`${choice && choiceField(choice, isFirst)}${token}`,
    label: 'Use a passkey',
    isMain: isFirst,
    reply
  })
})
