import type { FastifyRequest } from 'fastify'
import type { SessionRegistry, SessionSummary } from '../../types/security.js'
import type { Logins } from '../sessions/logins.js'
import { accountOf, SessionId, shardOf } from '../sessions/session-id.js'
import type { LiveSession } from '../stores/store.js'
import { expectKeys, expectText } from '../support/expect.js'
import { findExchange } from '../web/exchange.js'

const idOf = (request: FastifyRequest): string | undefined => findExchange(request)?.session?.storedId?.key

const summaryOf = ({ key, session: { login, lastSeenAt, expiresAt } }: LiveSession): SessionSummary => ({
  id: key,
  createdAt: new Date(login.createdAt),
  lastSeenAt: new Date(lastSeenAt),
  expiresAt: new Date(expiresAt),
  rememberMe: login.authentication.rememberMe,
  details: login.authentication.details,
  userAgent: login.userAgent
})

/** A text may be the id of a listing, or `request.session.sessionId`. */
function isSession (key: string, given: FastifyRequest | string | undefined): boolean {
  if (typeof given !== 'string') return given !== undefined && key === idOf(given)
  return key === given || key === new SessionId(given, shardOf(key)).key
}

/** `fastify.security.sessions` */
export const sessionRegistry = (logins: Logins): SessionRegistry => ({
  idOf,

  async list (username) {
    return (await logins.list(accountOf(expectText(username, 'The username')))).map(summaryOf)
  },

  async revoke (username, options = {}) {
    const { except } = expectKeys(options, ['except'], 'The second argument of sessions.revoke()')
    return await logins.revoke(expectText(username, 'The username'), 'revoked', ({ key }) => !isSession(key, except))
  }
})
