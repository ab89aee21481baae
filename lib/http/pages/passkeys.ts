import type { FastifyReply } from 'fastify'
import { html, type Markup } from './html.js'
import { USE_PASSKEYS } from './layout.js'

/** The names of form fields. */
export const CREDENTIAL = 'credential'
export const ANY_ACCOUNT = 'anyAccount'

/** As browsers see them. */
export interface PasskeyUrls {
  readonly action: string
  readonly optionsUrl: string
  readonly scriptUrl: string
}

interface PasskeyForm {
  readonly urls: PasskeyUrls
  readonly fields: Markup
  readonly label: string
  /** Whether the page is there for it. Otherwise a browser that cannot use it is told nothing. */
  readonly isMain: boolean
  readonly reply: FastifyReply | undefined
}

/** Its script shows it. A policy that is not ours, such as helmet's, has no hash for that, but takes it from a URL. */
export function passkeyForm ({ urls, fields, label, isMain, reply }: PasskeyForm): Markup {
  const script = reply?.hasHeader('content-security-policy')
    ? html`<script src="${urls.scriptUrl}"></script>`
    : USE_PASSKEYS
  return html`<form method="post" action="${urls.action}" data-passkey-options="${urls.optionsUrl}" hidden>
<input type="hidden" name="${CREDENTIAL}">
${fields}
<button type="submit"${!isMain && html` class="minor"`}>${label}</button>
</form>
${isMain && html`<p class="soft" id="no-passkeys">Passkeys need JavaScript, and a browser that has them.</p>`}
${script}`
}
