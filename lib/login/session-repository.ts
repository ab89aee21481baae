import { isDeepStrictEqual } from 'node:util'
import type { FastifyRequest } from 'fastify'
import type { UserAuthentication } from '../../types/authentication.js'
import type { Awaitable } from '../../types/common.js'
import type { SecurityContextRepository } from '../../types/http.js'
import { erased, provenanceOf } from '../authentication/authentication.js'
import { NO_FACTORS } from '../authentication/factors.js'
import { badCredentials, tooManySessions } from '../authentication/failures.js'
import type { ChainBuilder } from '../chain/chain-builder.js'
import { type Exchange, exchangeOf } from '../chain/exchange.js'
import type { Policy } from '../chain/policy.js'
import { DEFAULT_ABSOLUTE_MS, DEFAULT_IDLE_MS } from '../sessions/policy.js'
import type { RequestSession } from '../sessions/request-session.js'
import { isUserService, originOf } from '../sessions/sources.js'
import { accountOf } from '../stores/session-id.js'
import type { LoginRecord } from '../stores/store.js'
import { thenWith } from '../support/awaitable.js'
import { frozenJson } from '../support/plain-data.js'
import { loginRecordOf } from './still-signed-in.js'
import { identityOf, reloadUser } from './stored-identity.js'

const MAX_USER_AGENT = 200

/** A login that an earlier release stored has proved nothing that we know of. */
const userOf = ({ authentication }: LoginRecord): UserAuthentication =>
  authentication.factors ? authentication : Object.freeze({ ...authentication, factors: NO_FACTORS })

function restored (exchange: Exchange, user: UserAuthentication | null): UserAuthentication | null {
  exchange.sessionUser = user
  return user
}

/** Keeps a login as a record beside the session. */
export class SessionRepository implements SecurityContextRepository {
  readonly #http: ChainBuilder
  readonly #policy: Policy
  readonly #sources: ReadonlySet<object | undefined>

  constructor (http: ChainBuilder) {
    this.#http = http
    this.#policy = http.seams.policy
    this.#sources = this.#policy.sources
  }

  load (request: FastifyRequest): Awaitable<UserAuthentication | null> {
    const exchange = exchangeOf(request)
    const { session, runtime } = exchange
    const stored = session?.stored
    const login = stored?.login
    if (!session || !login || stored.evicted || !this.#sources.has(runtime.sources.find(login.source))) return null

    // The store enforces the limits of the chain that the login was made on. This chain's may be shorter.
    const { idleMs = Infinity, absoluteMs = Infinity, revalidateMs } = this.#policy.sessions
    const now = Date.now()
    if (now - stored.lastSeenAt > idleMs || now - login.createdAt > absoluteMs) {
      return session.end({ clearCookie: false }).then(() => null)
    }

    const isDue = login.users !== undefined && Math.abs(now - login.checkedAt) >= revalidateMs
    // A logout grants nothing, and must work while the user service is down.
    if (!isDue || exchange.chain?.endpoints.isLogout(exchange)) return restored(exchange, userOf(login))
    return thenWith(exchange, revalidate(exchange, session, login, revalidateMs), restored)
  }

  /** A logout has already ended the session, so there is nothing to do for null. */
  async save (authentication: UserAuthentication | null, request: FastifyRequest): Promise<void> {
    const exchange = exchangeOf(request)
    const { session, runtime: { events } } = exchange
    if (!authentication || !session?.isAvailable) return

    const { cap } = this.#policy.sessions
    // A step-up is no new login: it moves no time limit, and counts only where the login did.
    const earlier = loginRecordOf(authentication)
    const login = earlier
      ? { ...earlier, authentication: frozenJson(erased(authentication)) }
      : this.#recordOf(authentication, request)
    const counted = cap && login.capped ? { ...cap, sources: await this.#countedWith(login) } : undefined
    const { renewal } = session
    const { admitted, evicted } = await (earlier ? renewal.goOnWith(login, counted) : renewal.signIn(login, counted))
    if (!admitted) throw tooManySessions()
    for (const id of evicted) events.sessionRevoked({ username: authentication.name, id, reason: 'evicted' }, exchange)

    let isConfirmed = false
    try {
      isConfirmed = await provenanceOf(authentication)?.confirm?.() ?? true
    } finally {
      if (!isConfirmed) await session.renewal.undoLogin()
    }
    if (!isConfirmed) throw badCredentials()
    exchange.sessionUser = authentication
  }

  /** The sources whose logins under this name count towards the user's cap: the chain's, less those of namesakes. */
  async #countedWith (login: LoginRecord): Promise<string[]> {
    const { sources, logins } = this.#http.runtime
    const origin = originOf(login)
    const namesakes = new Set(sources.servicesOfNamesakes(origin))
    // Only its logins tell whether a provider has users of its own.
    const hasOtherProvider = this.#http.manager?.sources.some(
      (source) => !isUserService(source) && sources.nameOf(source) !== login.source
    )
    for (const { session } of hasOtherProvider ? await logins.list(login.account) : []) {
      if (sources.areNamesakes(origin, originOf(session.login))) namesakes.add(session.login.source)
    }
    return [...this.#sources]
      .flatMap((source) => sources.nameOf(source) ?? [])
      .filter((name) => name === login.source || !namesakes.has(name))
  }

  #recordOf (authentication: UserAuthentication, request: FastifyRequest): LoginRecord {
    const { idleMs = DEFAULT_IDLE_MS, absoluteMs = DEFAULT_ABSOLUTE_MS, cap } = this.#policy.sessions
    const { issuer, device } = provenanceOf(authentication) ?? {}
    const now = Date.now()
    return {
      ...identityOf(authentication, this.#http, this.#http.runtime),
      account: accountOf(authentication.name, issuer),
      userAgent: request.headers['user-agent']?.slice(0, MAX_USER_AGENT),
      createdAt: now,
      checkedAt: now,
      idleMs,
      endsAt: now + absoluteMs,
      capped: cap !== undefined,
      ...device && { device }
    }
  }
}

/** Lets a session follow its account, and ends it if the user could not sign in now. */
async function revalidate (
  exchange: Exchange,
  session: RequestSession,
  login: LoginRecord,
  intervalMs: number
): Promise<UserAuthentication | null> {
  const { runtime } = exchange
  const reloaded = await reloadUser(login, runtime)
  if (typeof reloaded === 'string') {
    const id = session.storedId?.key ?? ''
    await session.end({ clearCookie: false })
    runtime.events.sessionRevoked({ username: login.authentication.name, id, reason: reloaded }, exchange)
    return null
  }

  const authentication = frozenJson(reloaded)
  const passwordStamp = runtime.stamps.of(provenanceOf(reloaded)?.storedPassword)
  const isUnchanged = passwordStamp === login.passwordStamp && isDeepStrictEqual(authentication, login.authentication)
  if (intervalMs > 0 || !isUnchanged) {
    await session.refresh({ ...login, authentication, passwordStamp, checkedAt: Date.now() })
  }
  return authentication
}
