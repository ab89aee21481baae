import type { FastifyInstance } from 'fastify'
import { ConfigurationError } from '../errors/configuration.js'
import type { Application } from '../routes/route-table.js'

const CORS = '@fastify/cors'
const RATE_LIMIT = '@fastify/rate-limit'
const UNANSWERED = 'so a preflight for a protected route is refused, and refusals lack its headers.'

/** Some plugins load well after ours, and then silently miss requests. Gives the check to run once all have loaded. */
export function watchLateNeighbours ({ fastify, routes, events }: Application): () => void {
  const hadCors = fastify.hasPlugin(CORS)
  const hadRateLimit = fastify.hasPlugin(RATE_LIMIT)

  return () => {
    if (!hadCors && fastify.hasPlugin(CORS)) {
      throw new ConfigurationError(
        'FST_SEC_PLUGIN_ORDER',
        `${CORS} was registered after the security plugin, ${UNANSWERED}`,
        `register ${CORS} first.`
      )
    }
    // A context of its own cannot come first, and may hold public routes only.
    if (!hadCors && routes.all.some(({ hooked, instance }) => hooked && instance.hasPlugin(CORS))) {
      events.warn(
        'FST_SEC_PLUGIN_ORDER',
        `${CORS} runs in a child context, after the security filters, ${UNANSWERED} ` +
        'Fix: register it on the root instance before the security plugin, or replace it with http.cors().'
      )
    }
    if (!hadRateLimit && fastify.hasPlugin(RATE_LIMIT)) {
      events.warn(
        'FST_SEC_PLUGIN_ORDER',
        `${RATE_LIMIT} was registered after the security plugin, so it does not limit the login endpoint. ` +
        `Fix: register ${RATE_LIMIT} first.`
      )
    }
  }
}

type Method = 'decorate' | 'decorateRequest' | 'addContentTypeParser'

/** The calls at which each plugin fails when we have already done its job. */
const CLASHES = {
  '@fastify/cookie': [['decorate', 'serializeCookie'], ['decorateRequest', 'cookies']],
  '@fastify/formbody': [['addContentTypeParser', 'application/x-www-form-urlencoded']],
  '@fastify/session': [['decorateRequest', 'session']]
} satisfies Record<string, Array<[Method, string]>>

const DUPLICATE_CODES: readonly unknown[] = ['FST_ERR_DEC_ALREADY_PRESENT', 'FST_ERR_CTP_ALREADY_PRESENT']

/**
 * Fastify's error for a duplicate names neither plugin, and no hook sees a plugin that shares its parent's context.
 * So the method is wrapped. Only the error changes, but for `cookies`: Fastify would let a child context hide that
 * getter, and the parser's hook would then leave its unparsed header there.
 */
export function explainLateDuplicate (fastify: FastifyInstance, plugin: keyof typeof CLASHES): void {
  for (const [method, name] of CLASHES[plugin]) {
    const original = fastify[method] as (...given: unknown[]) => unknown
    const duplicate = (): ConfigurationError => new ConfigurationError(
      'FST_SEC_PLUGIN_ORDER',
      `"${name}" was added a second time: the security plugin provides it unless ${plugin} is there first.`,
      `register ${plugin}, or whatever adds it, before the security plugin, or leave it out.`
    )
    Object.assign(fastify, {
      [method] (this: FastifyInstance, ...given: unknown[]): unknown {
        if (name === 'cookies' && given[0] === name) throw duplicate()
        try {
          return original.apply(this, given)
        } catch (error) {
          throw given[0] === name && DUPLICATE_CODES.includes((error as { code?: unknown }).code) ? duplicate() : error
        }
      }
    })
  }
}
