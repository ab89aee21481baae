// The page and the endpoint at which a signed-in user proves themselves again.
import type { UserAuthentication } from '../../../types/authentication.js'
import { isSignedIn } from '../../authentication/authentication.js'
import { isProved, type ProofRule } from '../../authorization/proof-rule.js'
import type { StepUpDemand } from '../../authorization/step-up.js'
import type { Exchange } from '../../chain/exchange.js'
import { type Claimant, factorsOf } from '../../chain/factor-registry.js'
import type { FilterChain } from '../../chain/filter-chain.js'
import { sendRefusal } from '../../chain/send-refusal.js'
import { AccessDeniedError, AuthenticationError } from '../../errors/refusals.js'
import { bodyField } from '../../http/body.js'
import { sendJson, sendPage } from '../../http/send.js'
import { withFlag } from '../../http/urls.js'
import { isScriptedLogin } from '../../login/answers.js'
import { destinationAfterStepUp, signedInClaimant } from '../../login/kept-user.js'
import {
  answerProof, checkPresented, errorOfLastProof, hasFlag, proofForms, tokenFieldFor
} from '../../login/proof-pages.js'
import { CANNOT_PROVE, CONFIRM_ROLE, leadToEnrol, sendToProvider } from './ask.js'
import { choicesOf } from './choices.js'
import { confirmPage, PASSWORD, passwordForm } from './pages.js'

/** The link that leads to the provider. A form could not, under a policy's `form-action`. */
const TO_PROVIDER = 'provider'
const TO_LOGIN = 'login'

async function expectClaimant (exchange: Exchange): Promise<Claimant> {
  if (!isSignedIn(exchange.request.authentication)) throw new AuthenticationError()
  const claimant = await signedInClaimant(exchange)
  if (!claimant) throw new AccessDeniedError()
  return claimant
}

function demandOf ({ session }: Exchange): StepUpDemand {
  const { rules = [], returnTo } = session?.notes.stepUp ?? {}
  return { rules: rules as readonly ProofRule[], returnTo }
}

const ownUrlOf = ({ chain, path }: Exchange): string => chain?.endpoints.urlOf(CONFIRM_ROLE) ?? path

async function show (exchange: Exchange, claimant: Claimant, statusCode: number, error: string | false): Promise<void> {
  const { reply, chain, runtime: { site } } = exchange
  const demand = demandOf(exchange)
  const choices = await choicesOf(exchange, claimant, demand.rules)
  const { methods, provider, loginUrl } = choices
  if (isScriptedLogin(exchange)) return sendJson(reply, 200, { methods })
  if (provider && hasFlag(exchange, TO_PROVIDER)) return await sendToProvider(exchange, provider, demand)
  if (loginUrl !== undefined && hasFlag(exchange, TO_LOGIN)) {
    exchange.session?.note({ savedRequest: demand.returnTo })
    return site.redirect(reply, loginUrl)
  }
  if (leadToEnrol(exchange, choices, demand.returnTo)) return
  if (methods.length === 0) return sendRefusal(reply, CANNOT_PROVE)

  const { name } = claimant.user
  const target = { action: site.publicUrl(ownUrlOf(exchange)), token: tokenFieldFor(exchange), factors: methods }
  const takesPassword = methods.includes('password')
  const forms = [
    ...takesPassword ? [passwordForm(target, name)] : [],
    ...proofForms(exchange, { ...target, isFirst: !takesPassword })
  ]
  const links = [
    ...provider ? [{ label: `Continue with ${provider.label}`, url: withFlag(target.action, TO_PROVIDER) }] : [],
    ...loginUrl === undefined ? [] : [{ label: 'Sign in again', url: withFlag(target.action, TO_LOGIN) }],
    { label: 'Cancel', url: site.publicUrl(chain?.answers.startPage ?? '/') }
  ]
  const needsBoth = takesPassword && choices.hasSecondFactor
  const canBeLost = !takesPassword && !provider
  sendPage(reply, statusCode, confirmPage({ name, error, forms, links, needsBoth, canBeLost, reply }))
}

export async function showConfirmation (exchange: Exchange): Promise<void> {
  const error = errorOfLastProof(exchange)
  await show(exchange, await expectClaimant(exchange), 200, error)
}

/** One request may bring both a password and a second factor. */
async function prove (exchange: Exchange, claimant: Claimant): Promise<UserAuthentication> {
  const { request, runtime } = exchange
  const { login } = exchange.chain as FilterChain
  const password = bodyField(request, PASSWORD)
  const hasSecond = factorsOf(runtime).methodsOn(exchange.chain).some((method) => method.isPresented(exchange))
  const check = hasSecond ? () => checkPresented(exchange, claimant) : undefined
  const hasPassword = password !== undefined && password !== ''
  return await login.stepUp(request, claimant.user, { password: hasPassword ? { value: password } : undefined, check })
}

export async function takeConfirmation (exchange: Exchange): Promise<void> {
  const { reply, runtime: { site } } = exchange
  const claimant = await expectClaimant(exchange)
  const demand = demandOf(exchange)
  const destination = destinationAfterStepUp(exchange)

  function succeeded (user: UserAuthentication): void {
    if (isScriptedLogin(exchange)) return sendJson(reply, 200, { name: user.name, authorities: user.authorities })
    if (demand.rules.every((rule) => isProved(rule, user))) return site.redirect(reply, destination)
    // The page of a form would not ask for the rest, and its user would fill it in for nothing.
    exchange.session?.note({ stepUp: demand })
    site.redirect(reply, ownUrlOf(exchange))
  }

  await answerProof(exchange, prove(exchange, claimant), {
    url: ownUrlOf(exchange),
    succeeded,
    showAgain: (statusCode, error) => show(exchange, claimant, statusCode, error)
  })
}
