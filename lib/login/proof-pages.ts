// What the second-factor page and the page of a step-up share.
import type { Factor, UserAuthentication } from '../../types/authentication.js'
import { badCredentials } from '../authentication/failures.js'
import { ownAnswerOf } from '../chain/answers.js'
import type { Exchange } from '../chain/exchange.js'
import { type Claimant, factorsOf, type FormTarget, type ProofMethod } from '../chain/factor-registry.js'
import { toldOf } from '../chain/failed-logins.js'
import type { Proved } from '../chain/login-steps.js'
import { AuthenticationError, RequestError } from '../errors/refusals.js'
import { tokenField } from '../http/pages/forms.js'
import type { Markup } from '../http/pages/html.js'
import type { Link } from '../http/pages/layout.js'
import { sendJson } from '../http/send.js'
import { withFlag } from '../http/urls.js'
import { isScriptedLogin } from './answers.js'

export const tokenFieldFor = ({ request, chain }: Exchange): Markup | undefined =>
  tokenField(chain?.policy.csrf && request.csrfToken())

export const hasFlag = ({ request }: Exchange, flag: string): boolean =>
  new URLSearchParams(request.url.split('?')[1]).has(flag)

/** What the page says after `answerProof` has sent a wrong proof back to it. */
export const errorOfLastProof = (exchange: Exchange): string | false =>
  hasFlag(exchange, 'error') && 'That did not work. Please try again.'

/** A form for each method that can give one of the factors. */
export function proofForms (exchange: Exchange, target: FormTarget): Markup[] {
  return factorsOf(exchange.runtime)
    .methodsOn(exchange.chain)
    .filter(({ factors }) => factors.some((factor) => target.factors.includes(factor)))
    .map((method, index) => method.form({ ...target, isFirst: target.isFirst && index === 0 }, exchange))
}

/** Checks the second factor in the request's body. */
export async function checkPresented (exchange: Exchange, claimant: Claimant): Promise<Proved> {
  const factors = factorsOf(exchange.runtime)
  const method = factors.methodsOn(exchange.chain).find((each) => each.isPresented(exchange))
  const proofs = await method?.check(claimant, exchange)
  if (!proofs) throw badCredentials()
  if (claimant.account && proofs.factors?.passkey) await factors.gate?.noteSuccess(claimant.account)
  return { proofs }
}

/** The pages on which this login can add a factor. Another chain may not know its user. */
export function enrolmentsFor (exchange: Exchange): ProofMethod[] {
  const { chain, session, runtime } = exchange
  const source = runtime.sources.find(session?.stored?.login?.source)
  const acceptsLogin = (method: ProofMethod): boolean => method.chain === chain?.source ||
    runtime.chains.some(({ source: own, policy }) => own === method.chain && source && policy.sources.has(source))
  return factorsOf(runtime).methodsOn(chain).filter(acceptsLogin)
}

/** The links of a page that manages one kind of factor: to those of the others, and out. */
export const linksFrom = (exchange: Exchange, own: Factor): Link[] => [
  ...enrolmentsFor(exchange).flatMap(({ factors, title: label, enrolUrl: url }) =>
    factors.includes(own) ? [] : [{ label, url }]),
  { label: 'Go to the start page', url: exchange.chain?.answers.startPage ?? '/' }
].map(({ label, url }) => ({ label, url: exchange.runtime.site.publicUrl(url) }))

export interface ProofAnswers {
  /** The page that asked for the proof. */
  readonly url: string
  succeeded (user: UserAuthentication): Promise<void> | void
  /** Sends that page with a status and an error. Another kind of proof may still work. */
  showAgain (statusCode: number, error: string): Promise<void>
}

export async function answerProof (
  exchange: Exchange,
  attempt: Promise<UserAuthentication>,
  { url, succeeded, showAgain }: ProofAnswers
): Promise<void> {
  const { reply, runtime: { site } } = exchange
  let user: UserAuthentication
  try {
    user = await attempt
  } catch (error) {
    const isScripted = isScriptedLogin(exchange)
    if (error instanceof RequestError && error.statusCode === 429 && !isScripted) {
      reply.header('retry-after', error.retryAfterSeconds)
      return await showAgain(429, error.message)
    }
    if (!(error instanceof AuthenticationError) || ownAnswerOf(error)) throw error
    const { code, message } = toldOf(error)
    if (isScripted) return sendJson(reply, 401, { statusCode: 401, error: 'Unauthorized', code, message })
    if (code === 'FST_SEC_BAD_CREDENTIALS') return site.redirect(reply, withFlag(url, 'error'))
    return await showAgain(401, message)
  }
  await succeeded(user)
}
