import type { FastifyRequest } from 'fastify'
import type { CsrfToken, LoginPageModel } from '../../../types/http.js'
import { findExchange } from '../../chain/exchange.js'
import { alertOf, buttonForm, checkbox, tokenField } from '../../http/pages/forms.js'
import { html, type Markup } from '../../http/pages/html.js'
import { KEEP_FRAGMENT, linkTo, page } from '../../http/pages/layout.js'
import { ANY_ACCOUNT, passkeyForm } from '../../http/pages/passkeys.js'

type Form = NonNullable<LoginPageModel['form']>

const REMEMBER_ME = 'Remember me on this device'

/**
 * A policy that is not ours, such as helmet's, would block the script. An empty formaction needs none, since it stands
 * for the page's own URL. But a proxy may serve the page under any URL, so it is only for those whom we sent here.
 */
function fragmentKeeper ({ action }: Form, request: FastifyRequest | undefined): 'script' | 'formaction' | undefined {
  const exchange = request && findExchange(request)
  if (!exchange?.reply.hasHeader('content-security-policy')) return 'script'
  const { site } = exchange.runtime
  const isSentHere = exchange.session?.notes.savedRequest !== undefined &&
    site.publicUrl(site.requestedUrl(exchange.request)).split('?')[0] === action
  return isSentHere ? 'formaction' : undefined
}

function loginForm (form: Form, model: LoginPageModel, request: FastifyRequest | undefined): Markup {
  const { csrf, message, passkeys } = model
  const keeper = fragmentKeeper(form, request)
  // A screen reader is pointed back to the message from the field in which the focus starts.
  const focus = html` autofocus${message && html` aria-describedby="message"`}`
  const { username } = form
  return html`<form method="post" action="${form.action}">
<label for="username">Username</label>
<input class="field" id="username" name="${form.usernameParameter}" type="text" \
autocomplete="username${passkeys && ' webauthn'}" autocapitalize="none" spellcheck="false" \
required${username ? html` value="${username}"` : focus}>
<label for="password">Password</label>
<input class="field" id="password" name="${form.passwordParameter}" type="password" \
autocomplete="current-password" required${username && focus}>
${form.rememberMeParameter && checkbox(form.rememberMeParameter, REMEMBER_ME)}
${tokenField(csrf)}
<button type="submit"${keeper === 'formaction' && html` formaction`}>Sign in</button>
</form>
${keeper === 'script' && KEEP_FRAGMENT}`
}

/** Beside the password form it has no checkbox of its own, and the script copies that form's. */
function passkeyLogin ({ passkeys, form, csrf }: LoginPageModel, request?: FastifyRequest): Markup | undefined {
  if (!passkeys) return undefined
  const { rememberMeParameter: name } = passkeys
  const choice = name && (form ? html`<input type="hidden" name="${name}">` : checkbox(name, REMEMBER_ME))
  return passkeyForm({
    urls: passkeys,
    fields: html`<input type="hidden" name="${ANY_ACCOUNT}" value="true">${choice}${tokenField(csrf)}`,
    label: 'Sign in with a passkey',
    isMain: !form,
    reply: request && findExchange(request)?.reply
  })
}

export function loginPage (model: LoginPageModel, request?: FastifyRequest): string {
  const { form, links, message, signedIn } = model
  return page(
    'Sign in',
    html`${message && alertOf(message.kind, message.text)}
${signedIn && html`<p class="notice">You are signed in as ${signedIn.name}. \
<a href="${signedIn.continueUrl}">Continue</a></p>`}
${form && loginForm(form, model, request)}${passkeyLogin(model, request)}
${links.map(({ label, url }) => linkTo({ label: `Continue with ${label}`, url }))}`
  )
}

export const logoutPage = (action: string, csrf: CsrfToken | undefined): string =>
  page(
    'Sign out',
    html`<p>Do you want to sign out?</p>
${buttonForm(action, tokenField(csrf), 'Sign out')}`
  )
