import cookie from '@fastify/cookie'
import formbody from '@fastify/formbody'
import type { FastifyInstance } from 'fastify'
import type { SecurityPluginConfigurer } from '../../types/configurer.js'
import { SecurityEventBus } from '../events/event-bus.js'
import { installSessions } from '../sessions/install.js'
import { Logins } from '../sessions/logins.js'
import { PasswordStamps } from '../sessions/password-stamps.js'
import { Secrets } from '../sessions/secrets.js'
import { SourceRegistry } from '../sessions/sources.js'
import { guarded } from '../stores/guarded.js'
import { memoryStore } from '../stores/memory/index.js'
import type { Routing } from '../web/matchers/target.js'
import { RouteTable } from '../web/routes/route-table.js'
import type { Runtime } from '../web/runtime.js'

export async function createRuntime (fastify: FastifyInstance, configurer: SecurityPluginConfigurer): Promise<Runtime> {
  const routing = routingOf(fastify)
  const routes = new RouteTable(routing)
  routes.watch(fastify)

  if (!fastify.hasPlugin('@fastify/cookie')) await fastify.register(cookie)
  if (!fastify.hasContentTypeParser('application/x-www-form-urlencoded')) await fastify.register(formbody)

  const secrets = new Secrets(configurer.secret)
  const events = new SecurityEventBus(fastify.log, configurer.hooks)
  const store = guarded(configurer.store ?? memoryStore())
  return {
    fastify,
    routing,
    routes,
    secrets,
    events,
    store,
    logins: new Logins(store, events),
    stamps: new PasswordStamps(store, secrets),
    sources: new SourceRegistry(),
    openCarrier: installSessions(fastify, configurer.session, secrets)
  }
}

function routingOf ({ initialConfig }: FastifyInstance): Routing {
  const { caseSensitive, ignoreTrailingSlash, useSemicolonDelimiter } = { ...initialConfig, ...initialConfig.routerOptions } as Partial<Routing>
  return { caseSensitive: caseSensitive !== false, ignoreTrailingSlash: ignoreTrailingSlash === true, useSemicolonDelimiter: useSemicolonDelimiter === true }
}
