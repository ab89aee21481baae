import type { FastifySessionObject, SessionStore } from '@fastify/session'
import type { FastifyRequest, Session as SessionData } from 'fastify'
import type { Awaitable } from '../../types/common.js'
import { SessionId } from '../stores/session-id.js'
import commonjs from '../support/commonjs.cjs'
import type { RequestSession } from './request-session.js'
import type { SessionCookie } from './session-cookie.js'

// The plugin builds this object for every request, which doubles a request's cost, so we build it
// ourselves when it is needed. The class is not exported, and that is why the version is pinned.
const Session = commonjs.UntypedSession as new (
  store: SessionStore, request: FastifyRequest, generateId: () => string, cookie: object,
  signer: { sign (value: string): string }, data: SessionData | undefined, id: string
) => FastifySessionObject

/** The application's fields as JSON, or nothing if it has none. */
export function dataOf ({ cookie, ...fields }: SessionData): string | undefined {
  const json = JSON.stringify(fields)
  return json === '{}' ? undefined : json
}

const parse = (session: RequestSession): SessionData | undefined => {
  const json = session.stored?.data
  return json === undefined ? undefined : JSON.parse(json) as SessionData
}

/** @fastify/session's object, on a store that is this one request's session. */
export function sessionObject (
  session: RequestSession,
  request: FastifyRequest,
  cookie: SessionCookie
): FastifySessionObject {
  /** `regenerate()` draws an id, destroys the old session and sets the new one. For us that is one move. */
  let drawn: SessionId | undefined

  function settle<T> (work: () => Awaitable<T>, callback: (error: unknown, result?: T) => void): void {
    (async () => await work())().then((result) => callback(null, result), callback)
  }

  const store: SessionStore = {
    get: (_id, callback) => settle(() => session.reload().then(() => parse(session) ?? null), callback),
    destroy: (_id, callback) => settle(() => drawn ? undefined : session.end({ clearCookie: true }), callback),
    set: (id, object, callback) => settle(async () => {
      if (drawn?.value === id) await session.moveTo(drawn)
      drawn = undefined
      // An object from before a login or a logout has no say over the session that followed it.
      if (id !== session.id().value) return
      request.session = object as FastifySessionObject
      session.require()
      await session.flush()
    }, callback)
  }

  function generateId (): string {
    drawn = SessionId.random(session.id().shard)
    return drawn.value
  }

  // The cookie that the request came with spares an HMAC.
  const sent = cookie.read(request)
  const signer = {
    sign: (value: string): string =>
      (value === session.carrier.presented?.value && sent.length === 1 && sent[0]) || cookie.sign(value)
  }
  const options = { secure: 'auto', sameSite: 'lax', ...cookie.options }
  return new Session(store, request, generateId, options, signer, parse(session), session.id().value)
}
