import type { FastifyReply } from 'fastify'
import type { FormTarget } from '../../chain/factor-registry.js'
import { alertOf, submitOnce } from '../../http/pages/forms.js'
import { html, type Markup } from '../../http/pages/html.js'
import { type Link, linkTo, page } from '../../http/pages/layout.js'

export const PASSWORD = 'password'

/** The hidden name tells a password manager which password to offer. */
export const passwordForm = ({ action, token }: Pick<FormTarget, 'action' | 'token'>, name: string): Markup =>
  html`<form method="post" action="${action}">
<input type="text" autocomplete="username" value="${name}" hidden>
<label for="password">Password</label>
<input class="field" id="password" name="${PASSWORD}" type="password" autocomplete="current-password" required \
autofocus>
${token}
<button type="submit">Confirm</button>
</form>`

interface ConfirmModel {
  readonly name: string
  readonly error: string | false
  readonly forms: readonly Markup[]
  readonly links: readonly Link[]
  readonly needsBoth: boolean
  /** Nothing but a second factor will do. */
  readonly canBeLost: boolean
  readonly reply: FastifyReply
}

export const confirmPage = ({ name, error, forms, links, needsBoth, canBeLost, reply }: ConfirmModel): string =>
  page('Confirm that it is you', html`${alertOf('error', error)}
<p>You are signed in as ${name}.${needsBoth && ' This takes two steps: your password, and a second factor.'}</p>
${forms}
${links.map(linkTo)}
${canBeLost && html`<p class="code">Lost your second factor? This site's help desk can reset it.</p>`}
${submitOnce(reply)}`)
