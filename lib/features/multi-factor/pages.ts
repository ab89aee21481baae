import type { FastifyReply } from 'fastify'
import type { FormTarget } from '../../chain/factor-registry.js'
import { alertOf, buttonForm, checkbox, submitOnce } from '../../http/pages/forms.js'
import { html, Markup } from '../../http/pages/html.js'
import { type Link, linkTo, page } from '../../http/pages/layout.js'
import { CODE, TRUST_DEVICE } from './settings.js'

const DAY_MS = 86_400_000

const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`

/** A field that takes recovery codes too must not get a keyboard of digits. */
const codeField = (label: string, { isNumeric, hasFocus }: { isNumeric: boolean, hasFocus: boolean }): Markup =>
  html`<label for="code">${label}</label>
<input class="field" id="code" name="${CODE}" type="text" autocomplete="one-time-code" autocapitalize="none" \
spellcheck="false" required${isNumeric && html` inputmode="numeric"`}${hasFocus && html` autofocus`}>`

export function codeForm ({ action, token, choice, factors, isFirst }: FormTarget): Markup {
  const [takesApp, takesRecovery] = [factors.includes('totp'), factors.includes('recoveryCode')]
  const label = takesApp ? 'Code from your authenticator app' : 'Recovery code'
  return html`<form method="post" action="${action}">
${codeField(label, { isNumeric: !takesRecovery, hasFocus: isFirst })}
${takesApp && takesRecovery && html`<p class="soft">No phone at hand? Enter one of your recovery codes.</p>`}
${choice && checkbox(choice.name, choice.label)}
${token}
<button type="submit"${!isFirst && html` class="minor"`}>Verify code</button>
</form>`
}

export const trustChoice = (trustMs: number): FormTarget['choice'] =>
  ({ name: TRUST_DEVICE, label: `Do not ask in this browser for ${counted(Math.ceil(trustMs / DAY_MS), 'day')}` })

interface SecondFactorModel {
  readonly name: string
  readonly error: string | false
  readonly forms: readonly Markup[]
  readonly loginUrl: string | undefined
  readonly reply: FastifyReply
}

export const secondFactorPage = ({ name, error, forms, loginUrl, reply }: SecondFactorModel): string =>
  page('One more step', html`${alertOf('error', error)}
<p>To sign in as ${name}, give your second factor.</p>
${forms}
${loginUrl && linkTo({ label: 'Use another account', url: loginUrl })}
${submitOnce(reply)}`)

interface OverviewModel {
  readonly enabled: boolean
  readonly recoveryCodesLeft: number
  /** The user was led here on their way to somewhere else. */
  readonly isNeeded: boolean
  readonly wasRemoved: boolean
  readonly token: Markup | undefined
  readonly beginUrl: string
  readonly removeUrl: string
  readonly renewUrl: string
  /** The user has a passkey or an app, for which recovery codes can stand in. */
  readonly canHaveCodes: boolean
  /** Tells the renewal which codes the page has seen. */
  readonly codesField: Markup
  readonly links: readonly Link[]
  readonly reply: FastifyReply
}

const aboutCodes = ({ recoveryCodesLeft, token, codesField, renewUrl, enabled }: OverviewModel): Markup =>
  html`<p>You have ${counted(recoveryCodesLeft, 'recovery code')} left.</p>
${buttonForm(renewUrl, html`${codesField}${token}`, 'Get new recovery codes', !enabled)}`

const withApp = (model: OverviewModel): Markup =>
  html`<p class="notice">Your account asks for a code from your app when you sign in.</p>
${aboutCodes(model)}
${buttonForm(model.beginUrl, model.token, 'Move to another app', true)}
${buttonForm(model.removeUrl, model.token, 'Remove the app', true)}`

const withoutApp = (model: OverviewModel): Markup =>
  html`${alertOf('notice', model.wasRemoved && 'The app was removed.')}
<p>${model.isNeeded && 'You need a second factor to go on. '}An app on your phone shows a code that you enter when you \
sign in, so that your password alone is of no use to anyone else.</p>
${buttonForm(model.beginUrl, model.token, 'Set up an app')}
${model.canHaveCodes && html`<hr>${aboutCodes(model)}`}`

export const overviewPage = (model: OverviewModel): string =>
  page('Authenticator app', html`${model.enabled ? withApp(model) : withoutApp(model)}
${model.links.map(linkTo)}
${submitOnce(model.reply)}`)

interface QrCodeModel {
  /** SVG that holds nothing but paths. */
  readonly qrCode: string
  readonly secret: string
  readonly uri: string
  readonly action: string
  readonly token: Markup | undefined
  readonly error: string | undefined
  readonly reply: FastifyReply
}

export const qrCodePage = ({ qrCode, secret, uri, action, token, error, reply }: QrCodeModel): string =>
  page('Set up your app', html`${alertOf('error', error)}
<p>Scan this with your authenticator app.</p>
<div class="qr" role="img" aria-label="QR code for your authenticator app">${new Markup(qrCode)}</div>
<p class="soft">On this phone, <a href="${uri}">open the app</a>, or type this key into it:</p>
<p class="secret" translate="no">${secret.replace(/.{4}(?!$)/g, '$& ')}</p>
<form method="post" action="${action}">
${codeField('Code that the app shows', { isNumeric: true, hasFocus: false })}
${token}
<button type="submit">Turn on</button>
</form>
${submitOnce(reply)}`)

export const recoveryCodesPage = (codes: readonly string[], continueUrl: string): string =>
  page('Save your recovery codes', html`<p>If you lose your phone, each of these stands in for it once. \
Keep them somewhere safe: they are not shown again.</p>
<ul class="secret" translate="no">
${codes.map((code) => html`<li>${code}</li>\n`)}</ul>
${linkTo({ label: 'Continue', url: continueUrl })}`)
