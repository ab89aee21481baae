import { STATUS_CODES } from 'node:http'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { isSignedIn } from '../authentication/authentication.js'
import { wantsHtml } from '../http/clients.js'
import { html } from '../http/pages/html.js'
import { type Link, linkTo, page } from '../http/pages/layout.js'
import { type Refusal, sendJson, sendPage } from '../http/send.js'
import { type Exchange, exchangeOf } from './exchange.js'

/** A reload would only post the form again. */
const STALE_FORM = { title: 'This form has expired', text: 'Nothing was changed. Open the form anew, and try again.' }

/** The browser was given a new session a moment ago, most likely by this very form. */
const SENT_TWICE = { ...STALE_FORM, text: 'It may have been sent twice. Check whether it took effect the first time.' }

/** An upload's refusal keeps its own words, since the order of its fields may be to blame. */
const isStaleForm = ({ headers }: FastifyRequest, code: string): boolean =>
  ['FST_SEC_CSRF_MISSING', 'FST_SEC_CSRF_INVALID'].includes(code) && !headers['content-type']?.startsWith('multipart/')

/** JSON for a script. A browser gets a page, which is never a dead end. */
export function sendRefusal (reply: FastifyReply, { statusCode, code, message }: Refusal): void {
  const error = STATUS_CODES[statusCode] ?? 'Error'
  if (!wantsHtml(reply.request)) return sendJson(reply, statusCode, { statusCode, code, error, message })
  const exchange = exchangeOf(reply.request)
  const links = waysOn(exchange).map(({ label, url }) => linkTo({ label, url: exchange.runtime.site.publicUrl(url) }))
  const isOfOurs = exchange.chain?.endpoints.matching(exchange).some(({ handle }) => handle)
  const stale = isOfOurs && exchange.session?.isReplaced ? SENT_TWICE : STALE_FORM
  const { title, text } = isStaleForm(reply.request, code) ? stale : { title: error, text: message }
  const content = html`<p>${text}</p>${links}<p class="code">${String(statusCode)} · ${code}</p>`
  sendPage(reply, statusCode, page(title, content))
}

/** The likeliest wish comes first. */
function waysOn (exchange: Exchange): Link[] {
  const { request, chain } = exchange
  const start = { label: 'Go to the start page', url: chain?.answers.startPage ?? '/' }
  if (!chain) return [start]
  const { mechanisms, endpoints } = chain
  const { logout } = endpoints
  const asksBeforeLogout = endpoints.all.some(({ role, url }) => role === 'generatedPage' && url === logout?.url)
  const signOut = logout && asksBeforeLogout ? [{ label: 'Sign out', url: logout.url }] : []

  // A stranger may still be remembered.
  if (endpoints.isLogout(exchange)) return [...signOut, start]
  if (isSignedIn(request.authentication)) return [start, ...signOut]
  return mechanisms.loginPage ? [{ label: 'Sign in', url: mechanisms.loginUrl }, start] : [start]
}
