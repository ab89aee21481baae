import type { FastifyRequest } from 'fastify'
import type { SessionRegistry, SessionSummary } from '../../types/security.js'
import { isSignedIn, provenanceOf } from '../authentication/authentication.js'
import type { Logins } from '../sessions/logins.js'
import { accountOf, SessionId, shardOf } from '../sessions/session-id.js'
import type { LiveSession } from '../stores/store.js'
import { expectKeys, expectText } from '../support/expect.js'
import { findExchange } from '../web/exchange.js'

interface Owner {
  readonly name: string
  readonly account: string
}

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

/** A stranger owns no sessions, and neither does a token's subject, whatever their name. */
function ownerOf (user: string | FastifyRequest, issuer: string | undefined): Owner | undefined {
  if (typeof user !== 'object' || user === null) return { name: user, account: accountOf(expectText(user, 'The username'), issuer) }
  const { authentication } = user
  if (!isSignedIn(authentication)) return undefined
  const exchange = findExchange(user)
  const login = authentication === exchange?.sessionUser ? exchange.session?.stored?.login : undefined
  if (login) return { name: authentication.name, account: login.account }
  return provenanceOf(authentication)?.users && { name: authentication.name, account: accountOf(authentication.name) }
}

/** `fastify.security.sessions` */
export const sessionRegistry = (logins: Logins): SessionRegistry => ({
  idOf,

  async list (user, options = {}) {
    const owner = ownerOf(user, expectKeys(options, ['issuer'], 'The second argument of sessions.list()').issuer)
    return owner ? (await logins.list(owner.account)).map(summaryOf) : []
  },

  async revoke (user, options = {}) {
    const { except, issuer } = expectKeys(options, ['except', 'issuer'], 'The second argument of sessions.revoke()')
    const owner = ownerOf(user, issuer)
    if (!owner) return 0
    const isOther = ({ key }: LiveSession): boolean => !isSession(key, except)
    // Only local users are ever remembered.
    return await (owner.account === accountOf(owner.name) ? logins.revoke(owner.name, 'revoked', isOther) : logins.end(owner.account, 'revoked', isOther))
  }
})
