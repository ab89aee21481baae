// The application's own @fastify/session sets its cookie on any reply, even one to a request from before a login.
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { redact } from '../errors/redact.js'
import { findExchange } from '../web/exchange.js'
import { noteCookie } from '../web/head.js'
import type { EndedSessions } from './ended-sessions.js'

/** As that plugin signs its cookie, whose name it does not reveal. */
const SIGNED = /^(.{16,128})\.[\w+/-]{43}$/
const MAX_CANDIDATES = 3

interface SignedCookie {
  readonly name: string
  readonly id: string
}

export const signedCookiesOf = ({ cookies }: FastifyRequest): SignedCookie[] =>
  Object.entries(cookies ?? {}).flatMap(([name, value]) => {
    const id = SIGNED.exec(value ?? '')?.[1]
    return id === undefined ? [] : [{ name, id }]
  })

/** Those that may name a session which that plugin no longer has. */
export const candidatesIn = (request: FastifyRequest): SignedCookie[] => signedCookiesOf(request).slice(0, MAX_CANDIDATES)

const cookiesSetBy = (reply: FastifyReply): string[] => [reply.getHeader('set-cookie') ?? []].flat().map(String)

async function withholdOutdated (request: FastifyRequest, reply: FastifyReply, ended: EndedSessions): Promise<void> {
  const setsIt = ({ name }: SignedCookie) => (line: string): boolean => line.startsWith(`${name}=`)
  const touched = signedCookiesOf(request).filter((cookie) => cookiesSetBy(reply).some(setsIt(cookie)))
  for (const cookie of touched.slice(0, MAX_CANDIDATES)) {
    const { how } = await ended.find([cookie.id]) ?? {}
    const isSentAgain = cookie.id.endsWith(request.session?.sessionId ?? ' ')
    // After a logout, only the ended session's own cookie does harm.
    if (how === undefined || (how === 'signedOut' && !isSentAgain)) continue
    const kept = cookiesSetBy(reply).filter((line) => !setsIt(cookie)(line))
    reply.removeHeader('set-cookie')
    if (kept.length > 0) reply.header('set-cookie', kept)
  }
}

/** For every request, since that plugin knows nothing of chains. These hooks run after its own. */
export function guardApplicationCookie (fastify: FastifyInstance, ended: EndedSessions): void {
  fastify.addHook('onSend', (request, reply, _payload, done) => {
    if (!reply.hasHeader('set-cookie')) return done()
    const exchange = findExchange(request)
    // Our mark makes it a cookie that signs in, or that a CSRF token belongs to.
    if (exchange && 'fastifySecurity' in Object(request.session)) noteCookie(exchange)
    if (exchange?.session?.hasReplacedCookie) return done()
    withholdOutdated(request, reply, ended)
      // At worst the user must sign in again, which is no reason to fail an open page.
      .catch((error: unknown) => request.log.error({ err: redact(error) }, 'A session cookie could not be checked'))
      .then(() => done(), done)
  })

  // That plugin saves once more as the reply leaves. If it cannot, the client is told of a failure.
  fastify.addHook('onError', async (request) => {
    const exchange = findExchange(request)
    if (exchange?.hasResult) await exchange.session?.abandonLogin()
  })
}
