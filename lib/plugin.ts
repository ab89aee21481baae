import type { FastifyPluginAsync } from 'fastify'
import type { SecurityPluginConfigurer } from '../types/configurer.js'
import { runningHierarchies } from './authorization/secured.js'
import { installFilters } from './chain/filters/install.js'
import { ConfigurationError } from './errors/configuration.js'
import { buildWeb } from './plugin/build-web.js'
import { createRuntime } from './plugin/create-runtime.js'
import { expectPluginConfigurer } from './plugin/expect-configurer.js'
import { watchLateNeighbours } from './plugin/late-neighbours.js'
import { decorateRequests } from './plugin/request-decorators.js'
import { expectRouterAgrees } from './plugin/routing.js'
import { securityOf } from './plugin/security.js'
import { warnOfFindings } from './report/findings.js'
import { findInstallations } from './report/installations.js'
import { checkRules } from './report/rule-checks.js'
import { checkRoutes } from './routes/check-routes.js'
import { contextsOf } from './routes/contexts.js'
import { declareEndpoints } from './routes/endpoint-routes.js'
import { firewallHook, mayHaveOutsiders, outsiderHook } from './routes/firewall/hook.js'
import { SendWatcher } from './routes/watch-send.js'
import commonjs from './support/commonjs.cjs'
import { keepNextTickFast } from './support/next-tick.js'

const plugin: FastifyPluginAsync<SecurityPluginConfigurer> = async (fastify, configurer) => {
  const isInChild = findInstallations(fastify).some((other) => contextsOf(other.fastify).includes(fastify))
  if (isInChild || fastify.hasDecorator('authenticationManager')) {
    throw new ConfigurationError(
      'FST_SEC_ALREADY_REGISTERED',
      'The plugin was registered twice.',
      'register it once, and list further chains in "chains".'
    )
  }
  expectPluginConfigurer(configurer)
  keepNextTickFast()
  const runtime = await createRuntime(fastify, configurer)
  const proxy = await buildWeb(configurer, runtime)

  fastify.decorate('authenticationManager', proxy.authenticationManager)
  fastify.decorate('security', securityOf(proxy, runtime))
  decorateRequests(fastify)

  const sends = new SendWatcher()
  fastify.addHook('onRequest', firewallHook(proxy, runtime, sends))
  installFilters(fastify, proxy.chains, proxy.debug)
  if (mayHaveOutsiders(proxy)) fastify.addHook('preHandler', outsiderHook)
  await declareEndpoints(proxy, runtime, runtime.routes.plugins)
  const checkNeighbours = watchLateNeighbours(runtime)
  fastify.addHook('onReady', async () => {
    runtime.routes.locate()
    expectRouterAgrees(fastify, runtime.routing, runtime.routes.all)
    checkNeighbours()
    checkRoutes(proxy, runtime)
    checkRules(proxy, runtime)
    runtime.routes.forwards.resolve(runtime.routes.all, runtime.routing)
    runtime.routes.isComplete = true
    sends.share(fastify)
    warnOfFindings(proxy, runtime, configurer)
    runtime.events.started()
    runningHierarchies.add(proxy.hierarchy)
  })
  fastify.addHook('onClose', async () => { runningHierarchies.delete(proxy.hierarchy) })
}

export const securityPlugin = commonjs.fastifyPlugin(plugin, { name: 'fastify-security', fastify: '^5.11.0' })
