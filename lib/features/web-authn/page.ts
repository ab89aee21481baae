import type { FastifyReply } from 'fastify'
import type { StoredPasskey } from '../../accounts/store/store.js'
import { alertOf } from '../../http/pages/forms.js'
import { html, type Markup } from '../../http/pages/html.js'
import { type Link, linkTo, page } from '../../http/pages/layout.js'
import { passkeyForm, type PasskeyUrls } from '../../http/pages/passkeys.js'

export const MAX_LABEL_LENGTH = 200

interface PasskeysModel {
  readonly passkeys: readonly StoredPasskey[]
  readonly error: string | undefined
  readonly notice: string | undefined
  /** The user was led here on their way to somewhere else. */
  readonly isNeeded: boolean
  readonly token: Markup | undefined
  readonly urls: PasskeyUrls
  readonly renameUrl: string
  readonly removeUrl: string
  readonly links: readonly Link[]
  readonly reply: FastifyReply
}

const dayOf = (time: number): string =>
  new Date(time).toLocaleDateString('en-GB', { day: 'numeric', month: 'short', year: 'numeric', timeZone: 'UTC' })

const historyOf = ({ createdAt, lastUsedAt }: StoredPasskey): Markup[] => [
  ...createdAt === undefined ? [] : [`Added ${dayOf(createdAt)}`],
  lastUsedAt === undefined ? 'Not used yet' : `Last used ${dayOf(lastUsedAt)}`
].map((line) => html` <small>${line}</small>`)

const labelField = (id: string, text: string, more: Markup): Markup => html`<label for="${id}">${text}</label>
<input class="field" id="${id}" name="label" type="text" maxlength="${String(MAX_LABEL_LENGTH)}" autocomplete="off" \
required ${more}>`

/** Folded away, the buttons are not hit by accident. */
const entry = (passkey: StoredPasskey, index: number, { token, renameUrl, removeUrl }: PasskeysModel): Markup =>
  html`<li><details>
<summary><b dir="auto">${passkey.label}</b>${historyOf(passkey)}</summary>
<form method="post" action="${renameUrl}">
${labelField(`label-${index}`, 'Name', html`value="${passkey.label}"`)}
<input type="hidden" name="id" value="${passkey.id}">
${token}
<button type="submit" class="minor">Rename</button>
<button type="submit" class="minor risky" formaction="${removeUrl}" formnovalidate>Remove</button>
</form>
</details></li>
`

export function passkeysPage (model: PasskeysModel): string {
  const { passkeys, error, notice, isNeeded, token, urls, links, reply } = model
  const fields = html`${labelField('label', 'Name for a new passkey', html`placeholder="My phone"`)}
${token}`
  const list = passkeys.length > 0
    ? html`<ul class="entries">\n${passkeys.map((passkey, index) => entry(passkey, index, model))}</ul>`
    : html`<p>${isNeeded && 'You need a passkey to go on. '}With a passkey you sign in by your fingerprint, your face \
or your device's screen lock. You have none yet.</p>`
  return page('Passkeys', html`${alertOf('error', error)}${alertOf('notice', notice)}
${list}
${passkeyForm({ urls, fields, label: 'Add a passkey', isMain: true, reply })}
${links.map(linkTo)}`)
}
