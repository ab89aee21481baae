// The @fastify/cookie that an application gets if it has none.
import type { FastifyInstance } from 'fastify'
import { decorateLazyCookies, UnparsedCookies } from '../http/lazy-cookies.js'
import commonjs from '../support/commonjs.cjs'
import { explainLateDuplicate } from './late-neighbours.js'

const COOKIE = '@fastify/cookie'

/**
 * That plugin's hook parses the whole header on each request. Without the hook, a cookie that is set in a later onSend
 * hook would be lost. So the hook stays, and gets an instance whose `parseCookie` puts the work off.
 */
const withLazyParsing = (fastify: FastifyInstance): FastifyInstance => Object.assign(Object.create(fastify), {
  parseCookie: (header: string) => new UnparsedCookies(header),
  decorateRequest: (name: string, value: unknown) =>
    name === 'cookies' ? decorateLazyCookies(fastify) : fastify.decorateRequest(name, value),
  decorate: fastify.decorate.bind(fastify),
  decorateReply: fastify.decorateReply.bind(fastify),
  addHook: fastify.addHook.bind(fastify)
})

async function lazyCookie (fastify: FastifyInstance): Promise<void> {
  // Its types say that it takes a callback.
  const cookie = commonjs.cookie as (fastify: FastifyInstance, options: object) => unknown
  await cookie(withLazyParsing(fastify), {})
}

export async function provideCookieParser (fastify: FastifyInstance): Promise<void> {
  if (fastify.hasPlugin(COOKIE)) return
  await fastify.register(commonjs.fastifyPlugin(lazyCookie, { name: COOKIE }))
  explainLateDuplicate(fastify, COOKIE)
}
