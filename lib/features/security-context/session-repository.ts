import type { FastifyRequest } from 'fastify'
import type { UserAuthentication } from '../../../types/authentication.js'
import type { Awaitable } from '../../../types/common.js'
import type { SecurityContextRepository } from '../../../types/http.js'
import { erased, provenanceOf } from '../../authentication/authentication.js'
import { DEFAULT_ABSOLUTE_MS, DEFAULT_IDLE_MS } from '../../sessions/policy.js'
import { frozenJson } from '../../support/plain-data.js'
import { exchangeOf } from '../../web/exchange.js'
import type { HttpSecurity } from '../../web/http-security.js'
import { SESSION_POLICY, SOURCES } from '../../web/wiring.js'

/** Keeps a login as a record beside the session. */
export class SessionRepository implements SecurityContextRepository {
  readonly #http: HttpSecurity
  readonly #sources: ReadonlySet<object | undefined>

  constructor (http: HttpSecurity) {
    this.#http = http
    this.#sources = http.getSharedObject(SOURCES)
  }

  load (request: FastifyRequest): Awaitable<UserAuthentication | null> {
    const { session, runtime } = exchangeOf(request)
    const login = session?.stored?.login
    return login && this.#sources.has(runtime.sources.find(login.source)) ? login.authentication : null
  }

  /** A logout has already ended the session, so there is nothing to do for null. */
  async save (authentication: UserAuthentication | null, request: FastifyRequest): Promise<void> {
    const { session, runtime: { sources } } = exchangeOf(request)
    if (!authentication || !session?.isAvailable) return
    const policy = this.#http.getSharedObject(SESSION_POLICY)
    const now = Date.now()
    await session.signIn({
      authentication: frozenJson(erased(authentication)),
      source: sources.nameOf(provenanceOf(authentication)?.source) ?? sources.nameOf(this.#http) as string,
      createdAt: now,
      checkedAt: now,
      idleMs: policy.idleMs ?? DEFAULT_IDLE_MS,
      endsAt: now + (policy.absoluteMs ?? DEFAULT_ABSOLUTE_MS),
      capped: policy.cap !== undefined
    })
  }
}
