import { hash } from 'node:crypto'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type {
  Authentication, UserAuthentication, UserDetails, UserDetailsService
} from '../../../types/authentication.js'
import type { RememberMeServices } from '../../../types/http.js'
import { authenticationOfUser, erased, provenanceOf, vouch } from '../../authentication/authentication.js'
import { badCredentials, statusFailure } from '../../authentication/failures.js'
import { passwordOf } from '../../authentication/stored-password.js'
import { loadUser } from '../../authentication/users/load-user.js'
import { type Exchange, exchangeOf } from '../../chain/exchange.js'
import { factorsOf } from '../../chain/factor-registry.js'
import type { FilterChain } from '../../chain/filter-chain.js'
import type { DisplaceStep } from '../../chain/login-steps.js'
import type { Runtime } from '../../chain/runtime.js'
import { isSecurityError } from '../../errors/refusals.js'
import { bodyField } from '../../http/body.js'
import { readCookies } from '../../http/cookies.js'
import { isTicked } from '../../http/pages/forms.js'
import { addressOf } from '../../http/proxies.js'
import { outlivesSessionIf } from '../../login/sign-out.js'
import { accountOf } from '../../stores/session-id.js'
import { decodeFields, encodeFields, type Redeemed, type Tokens } from './tokens.js'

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
  /** Whether the service has the user behind a login that came from somewhere else. */
  covers (service: UserDetailsService | undefined): boolean
  /** Set where it stands for several services, so that only the stored password tells which namesake it found. */
  readonly isComposite: boolean
  chain (): FilterChain
}

export interface CookieServices extends RememberMeServices {
  /** An earlier user's cookie would sign them in again when this user leaves. */
  readonly forgetOthers: DisplaceStep
  /** Call it as a reply leaves. */
  noteDelivery (exchange: Exchange): Promise<void> | undefined
}

/** By this the account store knows a cookie. It must outlast the plugin's secret. */
const digestOf = (constant: string): string => hash('sha256', constant, 'base64url')

/** A logout must work while the user service is down. */
function unlessUsersAreDown (error: unknown): undefined {
  if (!isSecurityError(error) || error.code !== 'FST_SEC_AUTHENTICATION_UNAVAILABLE') throw error
}

function unlessMerelyInvalid (error: unknown): undefined {
  if (!isSecurityError(error) || error.code !== 'FST_SEC_REMEMBER_ME_INVALID') throw error
}

/** The cookie's part in logins and logouts. */
export function cookieServices (settings: CookieSettings, backing: () => Backing, runtime: Runtime): CookieServices {
  const { stamps, events, logins, secrets, sources, cookies, inTime } = runtime
  const { cookieName, parameter, always, validitySeconds } = settings

  const deliveries = new WeakMap<Exchange, () => Promise<void>>()
  const deviceOf = (constant: string): [string, ...string[]] => secrets.digests('device', constant)

  const write = (reply: FastifyReply, fields: readonly string[]): void =>
    cookies.write(reply, cookieName, encodeFields(fields), { maxAge: validitySeconds, encode: String })

  /** An older cookie of the same name, or another application's, may come along. */
  const sentCookies = (request: FastifyRequest): string[][] => readCookies(request, cookieName).map(decodeFields)

  /** Of two tokens of one series, a browser sends the older first. To redeem that one would look like theft. */
  async function redeemOneOf (sent: string[][], exchange: Exchange): Promise<Redeemed> {
    const { tokens } = backing()
    const newest = [...new Map(sent.map((fields) => [tokens.constantOf(fields), fields])).values()]
    for (const fields of newest.slice(0, -1)) {
      const redeemed = await tokens.redeem(fields, exchange).catch(unlessMerelyInvalid)
      if (redeemed) return redeemed
    }
    return await tokens.redeem(newest.at(-1) ?? [], exchange)
  }

  async function discardAll (request: FastifyRequest): Promise<void> {
    for (const fields of sentCookies(request)) await backing().tokens.discard(fields)
  }

  function isAskedFor (request: FastifyRequest, authentication: UserAuthentication): boolean {
    const value = provenanceOf(authentication)?.rememberMeChoice ?? bodyField(request, parameter)
    return always || isTicked(value)
  }

  /** Loaded again, since the login may have upgraded the hash. A namesake in another source is another person. */
  async function userBehind (authentication: UserAuthentication): Promise<UserDetails | undefined> {
    const { users, covers, isComposite } = backing()
    const { users: service, lookupName = authentication.name, storedPassword } = provenanceOf(authentication) ?? {}
    if (service !== users && !covers(service)) return undefined
    const user = await loadUser(users, service === users ? lookupName : authentication.name, inTime)
    const mustMatch = service === users || (isComposite && service !== undefined)
    return user && (!mustMatch || await stamps.holds(stamps.of(storedPassword), passwordOf(user))) ? user : undefined
  }

  async function issue (authentication: UserAuthentication): Promise<readonly string[] | undefined> {
    const { tokens, users } = backing()
    const provenance = provenanceOf(authentication)
    const user = await userBehind(authentication)
    // A revocation within this very millisecond, or by a clock that is ahead, must not end the new cookie.
    const issuedAt = Math.max(Date.now(), (await logins.revokedAt(user?.username ?? '', users) ?? 0) + 1)
    const fields =
      user && (await tokens.issue(user, issuedAt, provenance?.users === users ? provenance.lookupName : undefined))
    if (!fields) {
      events.warn(
        'FST_SEC_NOT_REMEMBERED',
        "A login was not remembered: it came from another source than remember-me's user service, or the user has no " +
        'stored password to sign with. Fix: set rememberMe().userDetailsService(…), or use persistent().',
        { username: authentication.name }
      )
    }
    return fields
  }

  async function forget (request: FastifyRequest, reply: FastifyReply): Promise<void> {
    await discardAll(request)
    cookies.clear(reply, cookieName)
  }

  async function forgetUnless (request: FastifyRequest, reply: FastifyReply, owner: string | undefined): Promise<void> {
    const sent = sentCookies(request)
    if (sent.length === 0) return
    const owners = owner === undefined ? [] : await Promise.all(sent.map((fields) => backing().tokens.ownerOf(fields)))
    const isOwnersAlone = owners.includes(owner) && owners.every((each) => each === owner || each === undefined)
    if (!isOwnersAlone) await forget(request, reply)
  }

  /**
   * The browser's parallel requests may each have begun a session by this cookie, and a late reply would hand it one.
   */
  async function endOtherSessions (
    request: FastifyRequest, fields: readonly string[], authentication: Authentication | null
  ): Promise<void> {
    const { tokens } = backing()
    const { session } = exchangeOf(request)
    const constant = tokens.constantOf(fields)
    const owner = constant && (authentication?.name ?? await tokens.ownerOf(fields).catch(unlessUsersAreDown))
    if (!constant || !owner) return
    // The session had run out, so only this cookie tells that someone is signing out.
    if (!authentication) await session?.sent.noteSignOut(logins.rememberedMs)
    const [devices, own] = [deviceOf(constant), session?.storedId?.key]
    await logins.end(
      accountOf(owner),
      'revoked',
      ({ key, session: { login } }) => key !== own && devices.includes(login.device ?? '')
    )
  }

  return outlivesSessionIf<CookieServices>((request) => sentCookies(request).length > 0, {
    forgetOthers (request, username, origin) {
      const isNamesake = sources.areNamesakes(origin, sources.originOfService(backing().users))
      return forgetUnless(request, exchangeOf(request).reply, isNamesake ? undefined : username)
    },

    noteDelivery (exchange) {
      const delivered = deliveries.get(exchange)
      if (!delivered || exchange.reply.raw.destroyed) return undefined
      deliveries.delete(exchange)
      // The cookie leaves all the same, and the token before it merely stays good until the next use.
      return delivered().catch((error: unknown) =>
        exchange.request.log.error({ err: error }, 'The rotation of a remember-me token was not confirmed')
      )
    },

    async autoLogin (request, reply) {
      const sent = sentCookies(request)
      if (sent.length === 0) return undefined
      const { users } = backing()
      const { user, lookupName, next, constant, stillHolds, delivered } = await redeemOneOf(sent, exchangeOf(request))
      const failure = statusFailure(user)
      if (failure) throw failure
      if (next) write(reply, next)
      if (delivered) deliveries.set(exchangeOf(request), delivered)
      const details = { remoteAddress: addressOf(request) }
      const authentication = erased(authenticationOfUser(user, users, { rememberMe: true, details }, lookupName))
      return vouch(authentication, {
        source: users,
        ...provenanceOf(authentication),
        device: deviceOf(constant)[0],
        rememberedBy: digestOf(constant),
        confirm: stillHolds
      })
    },

    async loginSuccess (request, reply, authentication) {
      const { users, covers, tokens, chain } = backing()
      // A cookie would outlive the provider's session, and might name a local namesake.
      if (provenanceOf(authentication)?.link) return await forgetUnless(request, reply, undefined)
      const fields = isAskedFor(request, authentication) ? await issue(authentication) : undefined
      if (fields) {
        const cookie = digestOf(tokens.constantOf(fields) ?? '')
        await factorsOf(runtime).gate?.noteRemembered(authentication, chain(), cookie)
        // A revocation since the login was stored is older than this cookie, and would not end it.
        if (await provenanceOf(authentication)?.confirm?.() === false) throw badCredentials()
        await discardAll(request)
        return write(reply, fields)
      }
      const service = provenanceOf(authentication)?.users
      const isOurs = service === users || covers(service)
      await forgetUnless(request, reply, isOurs ? authentication.name : undefined)
    },

    loginFail: (_request, reply) => cookies.clear(reply, cookieName),

    async logout (request, reply, authentication) {
      try {
        for (const fields of sentCookies(request)) await endOtherSessions(request, fields, authentication)
      } finally {
        await forget(request, reply)
      }
    }
  })
}
