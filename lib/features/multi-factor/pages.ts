import type { FormTarget } from '../../chain/factor-registry.js'
import { alertOf, buttonForm, checkbox } from '../../http/pages/forms.js'
import { html, Markup } from '../../http/pages/html.js'
import { linkTo, page } from '../../http/pages/layout.js'
import { CODE, TRUST_DEVICE } from './settings.js'

const DAY_MS = 86_400_000

const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`

/** A field that takes recovery codes too must not get a keyboard of digits. */
const codeField = (label: string, { isNumeric, hasFocus }: { isNumeric: boolean, hasFocus: boolean }): Markup =>
  html`<label for="code">${label}</label>
<input class="field" id="code" name="${CODE}" type="text" autocomplete="one-time-code" autocapitalize="none" \
spellcheck="false" required${isNumeric && html` inputmode="numeric"`}${hasFocus && html` autofocus`}>`

export function codeForm ({ action, token, choices, factors, isFirst }: FormTarget): Markup {
  const [takesApp, takesRecovery] = [factors.includes('totp'), factors.includes('recoveryCode')]
  const label = takesApp ? 'Code from your authenticator app' : 'Recovery code'
  return html`<form method="post" action="${action}">
${codeField(label, { isNumeric: !takesRecovery, hasFocus: isFirst })}
${takesApp && takesRecovery && html`<p class="soft">No phone at hand? Enter one of your recovery codes.</p>`}
${choices}
${token}
<button type="submit"${!isFirst && html` class="minor"`}>Verify code</button>
</form>`
}

export const trustChoice = (trustMs: number): Markup =>
  checkbox(TRUST_DEVICE, `Do not ask in this browser for ${counted(Math.ceil(trustMs / DAY_MS), 'day')}`)

interface SecondFactorModel {
  readonly name: string
  readonly error: string | false
  readonly forms: readonly Markup[]
  readonly loginUrl: string | undefined
}

export const secondFactorPage = ({ name, error, forms, loginUrl }: SecondFactorModel): string =>
  page('One more step', html`${alertOf('error', error)}
<p>To sign in as ${name}, give your second factor.</p>
${forms}
${loginUrl && linkTo({ label: 'Use another account', url: loginUrl })}`)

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
  readonly backUrl: string | undefined
}

const withApp = ({ recoveryCodesLeft, token, beginUrl, removeUrl, renewUrl }: OverviewModel): Markup =>
  html`<p class="notice">Your account asks for a code from your app when you sign in.</p>
<p>You have ${counted(recoveryCodesLeft, 'recovery code')} left.</p>
${buttonForm(renewUrl, token, 'Get new recovery codes')}
${buttonForm(beginUrl, token, 'Move to another app', true)}
${buttonForm(removeUrl, token, 'Remove the app', true)}`

const withoutApp = ({ isNeeded, wasRemoved, token, beginUrl }: OverviewModel): Markup =>
  html`${alertOf('notice', wasRemoved && 'The app was removed.')}
<p>${isNeeded && 'You need a second factor to go on. '}An app on your phone shows a code that you enter when you \
sign in, so that your password alone is of no use to anyone else.</p>
${buttonForm(beginUrl, token, 'Set up an app')}`

export const overviewPage = (model: OverviewModel): string =>
  page('Authenticator app', html`${model.enabled ? withApp(model) : withoutApp(model)}
${model.backUrl && linkTo({ label: 'Go to the start page', url: model.backUrl })}`)

interface QrCodeModel {
  /** SVG that holds nothing but paths. */
  readonly qrCode: string
  readonly secret: string
  readonly uri: string
  readonly action: string
  readonly token: Markup | undefined
  readonly error: string | undefined
}

export const qrCodePage = ({ qrCode, secret, uri, action, token, error }: QrCodeModel): string =>
  page('Set up your app', html`${alertOf('error', error)}
<p>Scan this with your authenticator app.</p>
<div class="qr" role="img" aria-label="QR code for your authenticator app">${new Markup(qrCode)}</div>
<p class="soft">On this phone, <a href="${uri}">open the app</a>, or type this key into it:</p>
<p class="secret" translate="no">${secret.replace(/.{4}(?!$)/g, '$& ')}</p>
<form method="post" action="${action}">
${codeField('Code that the app shows', { isNumeric: true, hasFocus: false })}
${token}
<button type="submit">Turn on</button>
</form>`)

export const recoveryCodesPage = (codes: readonly string[], continueUrl: string): string =>
  page('Save your recovery codes', html`<p>If you lose your phone, each of these stands in for it once. \
Keep them somewhere safe: they are not shown again.</p>
<ul class="secret" translate="no">
${codes.map((code) => html`<li>${code}</li>\n`)}</ul>
${linkTo({ label: 'Continue', url: continueUrl })}`)
