import type { FastifyReply, FastifyRequest } from 'fastify'
import type { UserAuthentication, UserDetails, UserDetailsService } from '../../../types/authentication.js'
import type { RememberMeServices } from '../../../types/http.js'
import { authenticationOfUser, erased, provenanceOf, vouch } from '../../authentication/authentication.js'
import { statusFailure } from '../../authentication/failures.js'
import { loadUser } from '../../authentication/users/load-user.js'
import { bodyField } from '../../web/body.js'
import { clearCookie, readCookie, writeCookie } from '../../web/cookies.js'
import { exchangeOf } from '../../web/exchange.js'
import type { Runtime } from '../../web/runtime.js'
import { decodeFields, encodeFields } from './cookie-format.js'
import type { Tokens } from './tokens.js'

export interface CookieSettings {
  readonly cookieName: string
  readonly parameter: string
  readonly always: boolean
  readonly validitySeconds: number
}

/** What is known only once the chain's manager is built. */
export interface Backing {
  readonly tokens: Tokens
  readonly users: UserDetailsService
  /** The application named the service, and so says that it knows every user who signs in here. */
  readonly coversAllLogins: boolean
}

export interface CookieServices extends RememberMeServices {
  /** An earlier user's cookie would sign them in again when this user leaves. */
  forgetUnless (request: FastifyRequest, reply: FastifyReply, owner: string | undefined): Promise<void>
}

const YES = /^(?:true|on|yes|1)$/i

/** The cookie's part in logins and logouts. */
export function cookieServices (settings: CookieSettings, backing: () => Backing, { stamps, events, logins, secrets }: Runtime): CookieServices {
  const { cookieName, parameter, always, validitySeconds } = settings

  const write = (reply: FastifyReply, fields: readonly string[]): void =>
    writeCookie(reply, cookieName, encodeFields(fields), { maxAge: validitySeconds, encode: String })

  function sentFields (request: FastifyRequest): string[] | undefined {
    const cookie = readCookie(request, cookieName)
    return cookie === undefined ? undefined : decodeFields(cookie)
  }

  function isAskedFor (request: FastifyRequest): boolean {
    const value = bodyField(request, parameter)
    return always || (typeof value !== 'object' && YES.test(String(value)))
  }

  /** Loaded again, since the login may have upgraded the hash. A namesake in another source is another person. */
  async function userBehind (authentication: UserAuthentication): Promise<UserDetails | undefined> {
    const { users, coversAllLogins } = backing()
    const provenance = provenanceOf(authentication)
    if (provenance?.users !== users) return coversAllLogins ? await loadUser(users, authentication.name) : undefined
    const user = await loadUser(users, provenance.lookupName ?? authentication.name)
    return user && await stamps.holds(stamps.of(provenance.storedPassword), user.password) ? user : undefined
  }

  async function issue (authentication: UserAuthentication): Promise<readonly string[] | undefined> {
    const { tokens, users } = backing()
    const provenance = provenanceOf(authentication)
    const user = await userBehind(authentication)
    // A revocation within this very millisecond, or by a clock that is ahead, must not end the new cookie.
    const issuedAt = Math.max(Date.now(), (await logins.revokedAt(user?.username ?? '') ?? 0) + 1)
    const fields = user && await tokens.issue(user, issuedAt, provenance?.users === users ? provenance.lookupName : undefined)
    if (!fields) {
      events.warn('FST_SEC_NOT_REMEMBERED', 'A login was not remembered: it came from another source than remember-me\'s user service, or the user has no ' +
      'stored password to sign with. Fix: set rememberMe().userDetailsService(…), or use persistent().', { username: authentication.name })
    }
    return fields
  }

  async function forget (request: FastifyRequest, reply: FastifyReply): Promise<void> {
    await backing().tokens.discard(sentFields(request) ?? [])
    clearCookie(reply, cookieName)
  }

  async function forgetUnless (request: FastifyRequest, reply: FastifyReply, owner: string | undefined): Promise<void> {
    const sent = sentFields(request)
    if (sent && (owner === undefined || await backing().tokens.ownerOf(sent) !== owner)) await forget(request, reply)
  }

  return {
    forgetUnless,

    async autoLogin (request, reply) {
      const fields = sentFields(request)
      if (!fields) return undefined
      const { tokens, users } = backing()
      const { user, lookupName, next, constant, stillHolds } = await tokens.redeem(fields, exchangeOf(request))
      const failure = statusFailure(user)
      if (failure) throw failure
      if (next) write(reply, next)
      const authentication = erased(authenticationOfUser(user, users, { rememberMe: true, details: { remoteAddress: request.ip } }, lookupName))
      return vouch(authentication, { source: users, ...provenanceOf(authentication), device: secrets.digests('device', constant)[0], confirm: stillHolds })
    },

    async loginSuccess (request, reply, authentication) {
      const { tokens, users, coversAllLogins } = backing()
      // A cookie would outlive the provider's session, and might name a local namesake.
      if (provenanceOf(authentication)?.link) return await forgetUnless(request, reply, undefined)
      const fields = isAskedFor(request) ? await issue(authentication) : undefined
      if (fields) {
        await tokens.discard(sentFields(request) ?? [])
        return write(reply, fields)
      }
      const isOurs = coversAllLogins || provenanceOf(authentication)?.users === users
      await forgetUnless(request, reply, isOurs ? authentication.name : undefined)
    },

    loginFail: (_request, reply) => clearCookie(reply, cookieName),
    logout: forget
  }
}
