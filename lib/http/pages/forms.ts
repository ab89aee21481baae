import type { FastifyReply } from 'fastify'
import type { CsrfToken } from '../../../types/http.js'
import { html, type Markup } from './html.js'
import { SUBMIT_ONCE } from './layout.js'

export const tokenField = (csrf: CsrfToken | undefined): Markup | undefined =>
  csrf && html`<input type="hidden" name="${csrf.parameterName}" value="${csrf.token}">`

export const checkbox = (name: string, label: string): Markup =>
  html`<label class="choice"><input type="checkbox" name="${name}"> ${label}</label>`

export const alertOf = (kind: 'error' | 'notice', text: string | false | undefined): Markup | undefined =>
  text ? html`<p id="message" class="${kind}" role="alert">${text}</p>` : undefined

/** A form that is one button. */
export const buttonForm = (action: string, token: Markup | undefined, label: string, isMinor = false): Markup =>
  html`<form method="post" action="${action}">
${token}
<button type="submit"${isMinor && html` class="minor"`}>${label}</button>
</form>`

/** The forms work without it. A policy that is not ours, such as helmet's, would block it. */
export const submitOnce = (reply: FastifyReply): Markup | undefined =>
  reply.hasHeader('content-security-policy') ? undefined : SUBMIT_ONCE

/** Whether a checkbox was ticked, or its field is true. */
export const isTicked = (value: unknown): boolean =>
  typeof value !== 'object' && /^(?:true|on|yes|1)$/i.test(String(value))
