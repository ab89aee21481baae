import type { EntryPoint, Mechanism } from '../../../types/login.js'
import type { ChainBuilder } from '../../chain/chain-builder.js'
import { exchangeOf } from '../../chain/exchange.js'
import { factorsOf } from '../../chain/factor-registry.js'
import { requestCacheOf } from '../../chain/request-cache.js'
import { SECURITY_CONTEXT_REPOSITORY } from '../../chain/shared-objects.js'
import { invalidOption } from '../../errors/configuration.js'
import { Site } from '../../http/site.js'
import { withFlag } from '../../http/urls.js'
import type { InteractiveLogin } from '../../login/interactive.js'
import { SessionRepository } from '../../login/session-repository.js'
import { outlivesSessionIf } from '../../login/sign-out.js'
import { missingClaims } from '../../oauth/missing-claims.js'
import { DEFAULT_ABSOLUTE_MS } from '../../sessions/policy.js'
import { optionalPeer } from '../../support/optional-peer.js'
import { withOwnTimeLimit } from '../../support/time-limit.js'
import { BackChannel } from './back-channel.js'
import type { Libraries } from './connection.js'
import { openidLoginFilter } from './filter.js'
import { type LinkedSessions, linkedSessions } from './linked-sessions.js'
import { completed, type OpenIdSettings, pathsOf, type ProviderSettings } from './options.js'
import { PendingLogins } from './pending-logins.js'
import { ProviderClient } from './provider-client.js'
import { type LoginContext, type Provider, stepUpAt } from './provider-login.js'
import { TokenVault } from './token-vault.js'

const FEATURE = 'openidLogin()'

/** Joins `openidLogin()` to one chain. It is made in `init`. */
export class OpenIdWiring {
  readonly #http: ChainBuilder
  readonly #login: InteractiveLogin
  readonly #settings: OpenIdSettings
  readonly #mechanism: Mechanism
  #sessions: LinkedSessions | undefined

  constructor (http: ChainBuilder, login: InteractiveLogin, settings: OpenIdSettings) {
    if (settings.providers.size === 0) {
      throw invalidOption(`${FEATURE} has no provider.`, 'add provider(id, { issuer, clientId, clientSecret }).')
    }
    this.#http = http
    this.#login = login
    this.#settings = settings
    this.#mechanism = this.#describe()
    login.init(http, this.#mechanism)
    http.seams.login.onSignOut.add(outlivesSessionIf(
      () => false,
      withOwnTimeLimit(async (request) => ({ redirectTo: await this.#sessions?.logOut(exchangeOf(request)) }))
    ))
    for (const id of settings.providers.keys()) addEndpoints(http, id)
  }

  async configure (): Promise<void> {
    const [http, settings] = [this.#http, this.#settings]
    const { store, secrets, routing } = http.runtime
    const { creation, absoluteMs = DEFAULT_ABSOLUTE_MS } = http.seams.policy.sessions
    const repository = http.getSharedObject(SECURITY_CONTEXT_REPOSITORY)
    if (creation === 'stateless' && (!repository || repository instanceof SessionRepository)) {
      throw invalidOption(
        `${FEATURE} in chain "${http.name}" could keep no login, and would send a browser round in circles.`,
        "remove 'stateless'."
      )
    }
    const libraries = {
      openid: await optionalPeer('openid-client', FEATURE, 'openid-client jose'),
      jose: await optionalPeer('jose', FEATURE)
    }
    const providers = [...settings.providers.values()].map((provider) =>
      providerOf(http, provider, settings, libraries)
    )
    const context: LoginContext = {
      signIn: (request, verify) => http.seams.login.signIn(request, this.#mechanism, verify),
      answer: this.#login.configure(http, this.#mechanism),
      vault: new TokenVault(store, secrets, libraries.jose, settings.timeoutMs),
      requestCache: requestCacheOf(http),
      site: settings.baseUrl === undefined ? http.runtime.site : new Site(settings.baseUrl),
      absoluteMs
    }

    const { providerLogout } = settings
    const returnTo = providerLogout && (providerLogout.returnTo ?? withFlag(http.seams.mechanisms.loginUrl, 'logout'))
    this.#sessions = linkedSessions(providers, context, returnTo)
    factorsOf(http.runtime).providers.push(...providers.map((provider) => stepUpAt(provider, context)))
    http.addFilter(openidLoginFilter(providers, context, routing))
  }

  #describe (): Mechanism {
    const { settings } = this.#login
    const { mechanisms } = this.#http.seams
    const links = [...this.#settings.providers.values()].map(({ id, label = id }) => ({
      label,
      url: pathsOf(id).begin
    }))
    return withOwnTimeLimit({
      name: 'openidLogin',
      keeps: 'session',
      offer: { links },
      accessToken: (request) => this.#sessions?.accessToken(exchangeOf(request)),
      get details () { return settings.detailsSource },
      get entryPoint (): EntryPoint | undefined {
        if (settings.loginPage !== undefined) return { kind: 'page', loginPage: settings.loginPage }
        const { form, passkeys, links: all = [] } = mechanisms.offer
        // A page with a single link is not worth showing.
        return form ?? passkeys ? undefined : { kind: 'page', shortcut: all.length === 1 ? all[0]?.url : undefined }
      }
    })
  }
}

function addEndpoints ({ seams: { endpoints } }: ChainBuilder, id: string): void {
  const { begin, callback, backChannel } = pathsOf(id)
  const common = { role: 'openidLogin', isFiltered: true, remedy: 'remove the route, or give the provider another id.' }
  endpoints.add({ ...common, label: 'start of the OpenID login', methods: ['GET'], path: begin })
  endpoints.add({ ...common, label: 'OpenID callback', methods: ['GET'], path: callback, hasSecretQuery: true })
  endpoints.add({
    ...common,
    label: 'back-channel logout endpoint',
    methods: ['POST'],
    path: backChannel,
    csrf: false,
    isOptional: true
  })
}

function providerOf (
  http: ChainBuilder,
  declared: ProviderSettings,
  settings: OpenIdSettings,
  libraries: Libraries
): Provider {
  const { runtime } = http
  const provider = completed(declared, settings)
  const client = new ProviderClient(provider, libraries, settings.timeoutMs)
  // With the issuer in the name, no login outlives a change of provider under the same id.
  const sourceName = `chain ${http.name} openid ${provider.id} ${provider.issuer}`
  runtime.sources.name(client, sourceName)
  http.seams.policy.sources.add(client)
  return {
    client,
    pending: new PendingLogins(runtime.store, sourceName),
    backChannel: new BackChannel(client, sourceName, runtime),
    identity: {
      provider: provider.id,
      source: client,
      sourceName,
      nameClaim: provider.nameClaim,
      roles: provider.roles,
      multiFactorAcr: provider.multiFactorAcr,
      validators: provider.validators,
      noteMissing: missingClaims(`the provider "${provider.id}"`, runtime.events),
      mapUser: settings.mapUser,
      users: http.authenticationBuilder.getDefaultUserDetailsService(),
      chainSources: http.seams.policy.sources,
      inTime: runtime.inTime
    }
  }
}
