// Answers a request that lacks only a proof.
import type { Factor, UserAuthentication } from '../../../types/authentication.js'
import type { ProofRule } from '../../authorization/proof-rule.js'
import type { StepUpDemand } from '../../authorization/step-up.js'
import type { Exchange } from '../../chain/exchange.js'
import type { ProviderDemand, ProviderStepUp } from '../../chain/factor-registry.js'
import { sendRefusal } from '../../chain/send-refusal.js'
import { wantsHtml } from '../../http/clients.js'
import { type Refusal, sendJson, STEP_UP_REQUIRED } from '../../http/send.js'
import { isLocalUrl } from '../../http/urls.js'
import { askToSignIn, isScriptedLogin } from '../../login/answers.js'
import { signedInClaimant } from '../../login/kept-user.js'
import { type Choices, choicesOf } from './choices.js'

export const CONFIRM_ROLE = 'stepUp'

const MAX_URL_LENGTH = 4096
/** A user who is asked again this soon after their provider's answer would only be sent round in circles. */
const JUST_BACK_MS = 10_000

export const CANNOT_PROVE: Refusal = {
  ...STEP_UP_REQUIRED,
  statusCode: 403,
  message: 'This needs a kind of proof that your login cannot give'
}

const maxAgeOf = (rules: readonly ProofRule[]): number | undefined =>
  rules.flatMap(({ maxAgeSeconds }) => maxAgeSeconds ?? []).sort((a, b) => a - b)[0]

const needsTwo = (rules: readonly ProofRule[]): boolean => rules.some(({ multiFactor }) => multiFactor)

/** Of the first chain that serves the page, and on which this login counts. */
function confirmUrlFor ({ chain: own, session, runtime: { chains, sources } }: Exchange): string | undefined {
  const source = sources.find(session?.stored?.login?.source)
  const others = chains.filter(({ policy }) =>
    source && policy.loginStorage === 'sessions' && policy.sources.has(source))
  return [own, ...others].map((chain) => chain?.endpoints.urlOf(CONFIRM_ROLE)).find(Boolean)
}

/** A form cannot be posted again, so its user goes back to the page that has it. */
function returnUrlOf (exchange: Exchange): string | undefined {
  const { request, chain, runtime: { site } } = exchange
  if (chain?.endpoints.matching(exchange).some(({ hasSecretQuery }) => hasSecretQuery)) return undefined
  const url = request.method === 'GET' ? site.requestedUrl(request) : site.referringUrl(request)
  return isLocalUrl(url) && url.length <= MAX_URL_LENGTH ? url : undefined
}

/** A browser fetches images and styles by itself, and nobody wants to land on one. */
function isPage ({ request }: Exchange): boolean {
  const { accept, 'sec-fetch-dest': destination, 'user-agent': agent = '' } = request.headers
  if (destination !== undefined) return destination === 'document' || destination === 'iframe'
  return wantsHtml(request) || accept === undefined || !agent.startsWith('Mozilla/')
}

export function sendStepUpRequired (
  { reply, runtime: { site } }: Exchange,
  methods: readonly Factor[],
  urls: { confirmUrl?: string | undefined, enrolUrl?: string | undefined } = {}
): void {
  const { confirmUrl, enrolUrl } = urls
  sendJson(reply, 401, {
    ...STEP_UP_REQUIRED,
    error: 'Unauthorized',
    methods,
    confirmUrl: confirmUrl && site.publicUrl(confirmUrl),
    enrolUrl: enrolUrl && site.publicUrl(enrolUrl)
  })
}

/** A token's owner must get a better one, and Basic has nothing more to give. */
function refuseWithoutSession (exchange: Exchange, rules: readonly ProofRule[]): void {
  const { reply, owner } = exchange
  const challenge = owner?.entryPoint?.kind === 'challenge' ? owner.entryPoint.stepUpChallenge : undefined
  const demand = { multiFactor: needsTwo(rules), maxAgeSeconds: maxAgeOf(rules) }
  if (challenge) reply.header('www-authenticate', challenge(demand))
  if (wantsHtml(exchange.request)) return sendRefusal(reply, STEP_UP_REQUIRED)
  const isEnough = rules.every(({ oneOf }) => oneOf?.includes('provider') ?? true)
  sendStepUpRequired(exchange, challenge && isEnough ? ['provider'] : [])
}

const providerDemandOf = ({ rules, returnTo }: StepUpDemand): ProviderDemand => ({
  multiFactor: needsTwo(rules),
  // A provider that finds its session recent enough would ask for no second factor.
  maxAgeSeconds: needsTwo(rules) ? 0 : Math.floor(maxAgeOf(rules) ?? 0),
  returnTo
})

export async function sendToProvider (
  exchange: Exchange,
  provider: ProviderStepUp,
  demand: StepUpDemand
): Promise<void> {
  const asked = providerDemandOf(demand)
  const { multiFactor, maxAgeSeconds } = asked
  exchange.session?.note({ sentToProvider: { at: Date.now(), multiFactor, maxAgeSeconds } })
  await provider.sendBack(exchange, asked)
}

/** It is worth going there again only to ask for more. */
function isJustBackFromProvider ({ session }: Exchange, rules: readonly ProofRule[]): boolean {
  const sent = session?.notes.sentToProvider
  const { multiFactor, maxAgeSeconds } = providerDemandOf({ rules })
  if (!sent || (multiFactor && !sent.multiFactor) || maxAgeSeconds < sent.maxAgeSeconds) return false
  const { createdAt = 0 } = session?.stored?.login ?? {}
  const limitMs = Math.min(JUST_BACK_MS, (maxAgeOf(rules) ?? Infinity) * 1000)
  return createdAt >= sent.at && Date.now() - createdAt < limitMs
}

/** Leads a browser to enrol, if it can go on in no other way. */
export function leadToEnrol (exchange: Exchange, { enrolUrl }: Choices, returnTo: string | undefined): boolean {
  if (enrolUrl === undefined) return false
  exchange.session?.note({ afterEnrolment: returnTo ?? exchange.chain?.answers.startPage })
  exchange.runtime.site.redirect(exchange.reply, enrolUrl)
  return true
}

function warnIfFactorsAreLost ({ chain, runtime }: Exchange, { factors = {}, rememberMe }: UserAuthentication): void {
  if (chain?.policy.loginStorage !== 'repository' || rememberMe || Object.keys(factors).length > 0) return
  runtime.events.warn(
    'FST_SEC_FACTORS_NOT_KEPT',
    'The security-context repository gave a login without factors, and no step-up can succeed if it drops them. ' +
    'Fix: keep factors, multiFactorAt and undatedFactors with the authentication.'
  )
}

export async function askForProof (exchange: Exchange, { rules, returnTo: given }: StepUpDemand): Promise<void> {
  const { request, reply, chain, session, runtime: { site } } = exchange
  reply.header('cache-control', 'no-store')
  const claimant = await signedInClaimant(exchange)
  if (!claimant || !chain) return refuseWithoutSession(exchange, rules)
  warnIfFactorsAreLost(exchange, claimant.user)

  const choices = await choicesOf(exchange, claimant, rules)
  const { methods, provider, enrolUrl, hasSecondFactor } = choices
  const confirmUrl = confirmUrlFor(exchange)
  if (isScriptedLogin(exchange) || !isPage(exchange)) {
    return sendStepUpRequired(exchange, methods, { confirmUrl, enrolUrl })
  }

  const returnTo = given ?? returnUrlOf(exchange)
  if (provider && !hasSecondFactor && !isJustBackFromProvider(exchange, rules)) {
    return await sendToProvider(exchange, provider, { rules, returnTo })
  }
  if (leadToEnrol(exchange, choices, returnTo)) return
  const hasForm = methods.some((method) => method !== 'provider')
  if (!hasForm && choices.loginUrl === undefined) return sendRefusal(reply, CANNOT_PROVE)
  if (hasForm && confirmUrl !== undefined && session?.isAvailable) {
    session.note({ stepUp: { rules, returnTo } })
    return site.redirect(reply, confirmUrl)
  }
  // The page cannot check this login, or no chain serves it. A new login is as good a proof.
  if (!chain.mechanisms.loginPage) return sendRefusal(reply, STEP_UP_REQUIRED)
  await chain.requestCache?.saveRequest(request, reply)
  askToSignIn(exchange, chain.mechanisms.loginUrl, STEP_UP_REQUIRED)
}
