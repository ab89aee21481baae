import type { FastifyReply } from 'fastify'
import type { ErrorCode } from '../../types/common.js'
import { headOf } from './head.js'
import { html } from './pages/html.js'
import { inlineSourcesOf, linkTo, page } from './pages/layout.js'

export interface Refusal {
  readonly statusCode: number
  readonly code: ErrorCode
  readonly message: string
}

export const UNAUTHENTICATED: Refusal = {
  statusCode: 401,
  code: 'FST_SEC_UNAUTHENTICATED',
  message: 'Authentication is required'
}
export const ACCESS_DENIED: Refusal = { statusCode: 403, code: 'FST_SEC_ACCESS_DENIED', message: 'Access is denied' }

export const SECOND_FACTOR_REQUIRED: Refusal = {
  statusCode: 401,
  code: 'FST_SEC_SECOND_FACTOR_REQUIRED',
  message: 'The login needs a second factor'
}

export const STEP_UP_REQUIRED: Refusal = {
  statusCode: 401,
  code: 'FST_SEC_STEP_UP_REQUIRED',
  message: 'Please confirm that it is you'
}

/** Sent as text, so that the route's response schema has no say in it. */
export function sendJson (reply: FastifyReply, statusCode: number, body: object): void {
  reply.code(statusCode).type('application/json; charset=utf-8').send(JSON.stringify(body))
}

export function sendPage (reply: FastifyReply, statusCode: number, markup: string): void {
  headOf(reply).inline = inlineSourcesOf(markup)
  reply.code(statusCode).type('text/html; charset=utf-8').send(markup)
}

/**
 * Like a redirect, but the browser's next request begins on this site, and so carries its Strict cookies.
 * `url` is as browsers see it.
 */
export function sendOnwards (reply: FastifyReply, url: string): void {
  const head = html`<meta name="referrer" content="no-referrer">
<meta http-equiv="refresh" content="0;url=${url}">`
  reply.header('cache-control', 'no-store')
  sendPage(reply, 200, page('One moment', linkTo({ label: 'Continue', url }), head))
}
