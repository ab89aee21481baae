import type { FastifyRequest } from 'fastify'
import type { UserAuthentication } from '../../../types/authentication.js'
import type { RequestCache } from '../../../types/http.js'
import type { Verified } from '../../../types/login.js'
import { isSignedIn, type Provenance, provenanceOf, vouch } from '../../authentication/authentication.js'
import { SECOND_FACTORS } from '../../authentication/factors.js'
import type { Exchange } from '../../chain/exchange.js'
import type { ProviderStepUp } from '../../chain/factor-registry.js'
import { isScript, wantsHtml } from '../../http/clients.js'
import { headOf } from '../../http/head.js'
import { sendOnwards } from '../../http/send.js'
import type { Site } from '../../http/site.js'
import type { LoginAnswers } from '../../login/answers.js'
import { keptUser } from '../../login/kept-user.js'
import { accountOf } from '../../stores/session-id.js'
import type { BackChannel } from './back-channel.js'
import { loginFailed } from './failures.js'
import { authenticationOfGrant, type IdentitySettings } from './identity.js'
import { pathsOf } from './options.js'
import type { PendingLogin, PendingLogins } from './pending-logins.js'
import type { ProviderClient } from './provider-client.js'
import { isSamePerson, stepUpParameters, withEarlierProofs } from './step-up.js'
import type { TokenVault } from './token-vault.js'

/** All that belongs to one provider. */
export interface Provider {
  readonly client: ProviderClient
  readonly identity: IdentitySettings
  readonly pending: PendingLogins
  readonly backChannel: BackChannel
}

/** What the providers of a chain share. */
export interface LoginContext {
  signIn (request: FastifyRequest, verify: () => Promise<Verified>): Promise<UserAuthentication>
  readonly answer: LoginAnswers
  readonly vault: TokenVault
  readonly requestCache: RequestCache | undefined
  /** Where providers find us. Without a `baseUrl`, they refuse a host that was not registered. */
  readonly site: Site
  /** How long a login can last. */
  readonly absoluteMs: number
}

interface Errand extends Pick<PendingLogin, 'returnTo' | 'isStepUp'> {
  /** In place of the provider's own. */
  readonly parameters?: Record<string, string>
}

async function sendAway (
  exchange: Exchange,
  { client, pending }: Provider,
  site: Site,
  { parameters, ...noted }: Errand
): Promise<void> {
  const challenge = client.newChallenge(site.absoluteUrl(exchange.request, pathsOf(client.settings.id).callback))
  const url = await client.authorizationUrl(challenge, parameters)
  await pending.begin(exchange, { ...challenge, ...noted })
  site.redirect(exchange.reply, url)
}

export async function beginLogin (exchange: Exchange, provider: Provider, context: LoginContext): Promise<void> {
  const returnTo = await context.requestCache?.getRequest(exchange.request)
  await sendAway(exchange, provider, context.site, { returnTo })
}

/** Nothing is asked of the answer that a login's is not: the rule judges what it proves. */
export function stepUpAt (provider: Provider, { site }: LoginContext): ProviderStepUp {
  const { client: { settings }, identity: { sourceName } } = provider
  return {
    label: settings.label ?? settings.id,
    hasVouchedFor: (user) => provenanceOf(user)?.link?.source === sourceName,
    sendBack: (exchange, demand) => sendAway(exchange, provider, site, {
      parameters: stepUpParameters(settings, demand),
      returnTo: demand.returnTo,
      isStepUp: true
    })
  }
}

/** Marks a callback that a page of ours has repeated. */
const RESUMED = 'resumed'

/**
 * A Strict cookie does not come back from a provider, nor along any redirect that follows.
 * The login could then neither replace the visitor's session nor be seen by the page that it leads to.
 */
function lacksStrictCookie ({ request, session, runtime }: Exchange): boolean {
  if (runtime.cookies.sameSiteOfSession(request) !== 'strict' || !wantsHtml(request)) return false
  const site = request.headers['sec-fetch-site']
  return site === 'cross-site' || (site !== 'same-origin' && site !== 'same-site' && !session?.carrier.presented)
}

export async function finishLogin (exchange: Exchange, provider: Provider, context: LoginContext): Promise<void> {
  const { request, reply, runtime, chain } = exchange
  const query = new URLSearchParams(/\?(.*)/s.exec(request.url)?.[1])
  const state = query.get('state') ?? ''
  if (!query.has(RESUMED) && lacksStrictCookie(exchange)) {
    // A guest's cookie would take the place of the one that the browser kept back.
    headOf(reply).withholdCookies()
    return sendOnwards(reply, `?${query}&${RESUMED}`)
  }
  // The Back button, or a tab that was left at the provider.
  if (isSignedIn(request.authentication) && !isScript(request) && !provider.pending.isAwaited(exchange, state)) {
    return runtime.site.redirect(reply, chain?.answers.startPage ?? '/')
  }

  const earlier = keptUser(exchange)
  const signingIn = context.signIn(request, async () => {
    const login = await provider.pending.take(exchange, state)
    if (!login) throw loginFailed('its state is unknown, used, too old, or from another browser')
    const user = await verify(query, login, provider, context)
    const { returnTo: url, isStepUp = false } = login
    const goesOn = isStepUp && earlier !== undefined && isSamePerson(earlier, user)
    const hasPassedSecondFactor = goesOn && SECOND_FACTORS.some((factor) => earlier.factors?.[factor] !== undefined)
    const landing = { url, isStepUp, goesOn }
    const provenance = { ...provenanceOf(user) as Provenance, landing, hasPassedSecondFactor }
    return vouch(goesOn ? withEarlierProofs(earlier, user) : user, provenance)
  })
  await context.answer(exchange, signingIn)
}

/** The tokens and the way back to the account are stored first, so that no session exists without them. */
async function verify (
  query: URLSearchParams,
  login: PendingLogin,
  { client, identity, backChannel }: Provider,
  context: LoginContext
): Promise<UserAuthentication> {
  const grant = await client.redeem(query, login)
  const { authentication, link } = await authenticationOfGrant(identity, grant)
  const endsAt = Date.now() + context.absoluteMs
  await context.vault.put(link.grant, grant.tokens, endsAt)
  await backChannel.note(link, accountOf(authentication.name, provenanceOf(authentication)?.issuer), endsAt)
  return authentication
}
