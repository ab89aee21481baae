// What a signed-in user does with their codes, apart from adding an app.
import { FACTOR_RECORD, type FactorRecord, factorRecordOf, isSameApp } from '../../accounts/factor-record.js'
import type { Exchange } from '../../chain/exchange.js'
import { factorsOf } from '../../chain/factor-registry.js'
import { RequestError } from '../../errors/refusals.js'
import { bodyField } from '../../http/body.js'
import { html } from '../../http/pages/html.js'
import { sendJson, sendPage } from '../../http/send.js'
import { withFlag } from '../../http/urls.js'
import { isScriptedLogin } from '../../login/answers.js'
import { type AccountOwner, accountOwner, ownerWhoMayChange } from '../../login/factor-changes.js'
import { hasFlag, linksFrom, tokenFieldFor } from '../../login/proof-pages.js'
import { digestOfCode, newRecoveryCodes } from './codes.js'
import { overviewPage, recoveryCodesPage } from './pages.js'
import { type MultiFactorSettings, removeUrlOf } from './settings.js'

const SEEN = 'seen'

const stateOfCodes = (digests: readonly string[] = []): string => digestOfCode(digests.join()).slice(0, 8)

/** `held` is a user who must enrol before they get in. */
export async function showOverview (
  exchange: Exchange,
  settings: MultiFactorSettings,
  held: AccountOwner | undefined
): Promise<void> {
  const { reply, session, runtime: { site } } = exchange
  const owner = held ?? await accountOwner(exchange)
  const { totp, recoveryCodes = [] } = factorRecordOf(owner.account)
  const status = { enabled: totp !== undefined, recoveryCodesLeft: recoveryCodes.length }
  if (isScriptedLogin(exchange)) return sendJson(reply, 200, status)
  sendPage(reply, 200, overviewPage({
    ...status,
    isNeeded: held !== undefined || session?.notes.afterEnrolment !== undefined,
    wasRemoved: hasFlag(exchange, 'removed'),
    token: tokenFieldFor(exchange),
    beginUrl: site.publicUrl(settings.totpUrl),
    removeUrl: site.publicUrl(removeUrlOf(settings)),
    renewUrl: site.publicUrl(settings.recoveryCodesUrl),
    canHaveCodes: (await factorsOf(exchange.runtime).availableTo(owner, exchange)).length > 0,
    codesField: html`<input type="hidden" name="${SEEN}" value="${stateOfCodes(recoveryCodes)}">`,
    links: held ? [] : linksFrom(exchange, 'totp'),
    reply
  }))
}

/** The recovery codes and the trusted browsers go with it. */
export async function removeApp (exchange: Exchange, settings: MultiFactorSettings): Promise<void> {
  const { reply, runtime: { accounts, events, site } } = exchange
  const { account } = await ownerWhoMayChange(exchange, settings.totpUrl)
  const judged = factorRecordOf(account)
  const isRemoved = await accounts.facts.change(account, FACTOR_RECORD, (record: FactorRecord = {}) =>
    record.totp && isSameApp(record, judged) ? { next: null, result: true } : { result: false })
  if (isRemoved) events.factorChanged(account, 'totp', 'removed', exchange)
  if (isScriptedLogin(exchange)) reply.code(204).send()
  else site.redirect(reply, withFlag(settings.totpUrl, 'removed'))
}

export async function renewRecoveryCodes (exchange: Exchange, settings: MultiFactorSettings): Promise<void> {
  const { accounts, events, site } = exchange.runtime
  const owner = await ownerWhoMayChange(exchange, settings.totpUrl)
  const { account, existing } = owner
  const judged = factorRecordOf(account)
  // A reload of the page that shows the codes must not void those that were just saved.
  const seen = bodyField(exchange.request, SEEN)
  if (seen !== undefined && seen !== stateOfCodes(judged.recoveryCodes)) {
    return site.redirect(exchange.reply, settings.totpUrl)
  }
  const codes = newRecoveryCodes()
  const hasFactor = existing.length > 0
  const isRenewed = hasFactor && await accounts.facts.change(account, FACTOR_RECORD, (record: FactorRecord = {}) =>
    isSameApp(record, judged)
      ? { next: { ...record, recoveryCodes: codes.map(digestOfCode) }, result: true }
      : { result: false })
  if (!isRenewed) {
    throw new RequestError(409, 'FST_SEC_NO_SECOND_FACTOR', 'Recovery codes need an authenticator app or a passkey.')
  }
  events.factorChanged(account, 'recoveryCode', 'renewed', exchange)
  sendRecoveryCodes(exchange, codes, settings.totpUrl)
}

export function sendRecoveryCodes (exchange: Exchange, recoveryCodes: readonly string[], continueUrl: string): void {
  const { reply, runtime: { site } } = exchange
  if (isScriptedLogin(exchange)) sendJson(reply, 200, { recoveryCodes })
  else sendPage(reply, 200, recoveryCodesPage(recoveryCodes, site.publicUrl(continueUrl)))
}
