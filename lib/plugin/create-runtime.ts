import type { FastifyInstance } from 'fastify'
import type { SecurityPluginConfigurer } from '../../types/configurer.js'
import { Accounts } from '../accounts/accounts.js'
import { ConfigurationError } from '../errors/configuration.js'
import { SecurityEventBus } from '../events/event-bus.js'
import { Site } from '../http/site.js'
import { noteInstallation } from '../report/installations.js'
import { type Application, RouteTable } from '../routes/route-table.js'
import { EndedSessions } from '../sessions/ended-sessions.js'
import { Logins } from '../sessions/logins.js'
import { PasswordStamps } from '../sessions/password-stamps.js'
import { ProofCache } from '../sessions/proof-cache.js'
import { Secrets } from '../sessions/secrets.js'
import { SourceRegistry } from '../sessions/sources.js'
import { guarded } from '../stores/guarded.js'
import { memoryStore } from '../stores/memory/index.js'
import type { Store } from '../stores/store.js'
import { expectNumber } from '../support/expect.js'
import { DEFAULT_CALLBACK_SECONDS, timeLimit } from '../support/time-limit.js'
import { provideCookieParser } from './cookie-parser.js'
import { provideFormParser } from './form-parser.js'
import { installSessions } from './install-sessions.js'
import { explainLateDuplicate } from './late-neighbours.js'
import { routingOf } from './routing.js'

export async function createRuntime (
  fastify: FastifyInstance,
  configurer: SecurityPluginConfigurer
): Promise<Application> {
  const callbackSeconds = expectNumber(
    configurer.callbackTimeoutSeconds ?? DEFAULT_CALLBACK_SECONDS,
    'callbackTimeoutSeconds',
    0.001
  )
  const site = new Site(configurer.baseUrl)
  const routing = routingOf(fastify)
  const routes = new RouteTable(routing)
  routes.watch(fastify)

  await provideCookieParser(fastify)
  await provideFormParser(fastify)

  const secrets = new Secrets(configurer.secret)
  const events = new SecurityEventBus(fastify.log, configurer.hooks)
  const store = await openStore(fastify, configurer)
  const sources = new SourceRegistry()
  const logins = new Logins(store, sources, events)
  const proofs = new ProofCache()
  logins.onRevoke((username) => proofs.forget(username))
  const ended = new EndedSessions(store)
  const { openCarrier, cookies } = installSessions(configurer.session, { fastify, site, secrets, events, ended })
  if (!fastify.hasPlugin('@fastify/session')) explainLateDuplicate(fastify, '@fastify/session')
  noteInstallation({ fastify, site, sessionCookieName: configurer.session?.cookieName })
  const inTime = timeLimit(callbackSeconds)
  const isStoreShared = configurer.store?.isShared === true
  const { accountStore: given, secret } = configurer
  const accountSettings = { given, hasSecret: secret !== undefined, isSessionStoreShared: isStoreShared, events }
  return {
    fastify,
    routing,
    site,
    cookies,
    routes,
    secrets,
    events,
    store,
    isStoreShared,
    accounts: new Accounts(accountSettings, sources, inTime),
    chains: [],
    logins,
    proofs,
    stamps: new PasswordStamps(store, secrets),
    sources,
    ended,
    inTime,
    openCarrier,
    forwardTo: (url, what, method) => routes.forwards.to(url, what, method)
  }
}

async function openStore (
  fastify: FastifyInstance,
  { store = memoryStore(), secret }: SecurityPluginConfigurer
): Promise<Store> {
  const usable = guarded(store)
  if (store.isShared && secret === undefined) {
    throw new ConfigurationError(
      'FST_SEC_INVALID_SECRET',
      "A shared store needs a secret: with a random one, no other process could read this one's cookies.",
      'make one with "openssl rand -base64 32", and give every process the same.'
    )
  }
  const stop = await store.start?.()
  if (stop) fastify.addHook('onClose', async () => stop())
  return usable
}
