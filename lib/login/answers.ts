import type { UserAuthentication } from '../../types/authentication.js'
import type { ErrorHandler, Handler, LoginFailure, RequestCache } from '../../types/http.js'
import type { Mechanism } from '../../types/login.js'
import { provenanceOf } from '../authentication/authentication.js'
import { ownAnswerOf } from '../chain/answers.js'
import type { Exchange } from '../chain/exchange.js'
import { toldOf } from '../chain/failed-logins.js'
import { DEFAULT_LOGIN_URL } from '../chain/mechanisms.js'
import { runHandler } from '../chain/refuse.js'
import type { Forward } from '../chain/runtime.js'
import { sendRefusal } from '../chain/send-refusal.js'
import { AccessDeniedError, AuthenticationError } from '../errors/refusals.js'
import { bodyField } from '../http/body.js'
import { isScript, wantsHtml } from '../http/clients.js'
import { type Refusal, sendJson, sendOnwards } from '../http/send.js'
import { isLocalUrl, withFlag } from '../http/urls.js'

export interface LoginAnswerSettings {
  /** Without it, the chain's start page. */
  readonly successUrl: string | undefined
  readonly alwaysUseSuccessUrl?: boolean
  readonly failureUrl: string
  readonly failureMessage?: string | undefined
  readonly successForward?: Forward | undefined
  readonly failureForward?: Forward | undefined
  readonly successHandler?: Handler<UserAuthentication> | undefined
  readonly failureHandler?: ErrorHandler | undefined
  readonly requestCache: RequestCache | undefined
}

/** Answers a login once it is over. */
export type LoginAnswers = (exchange: Exchange, login: Promise<UserAuthentication>) => Promise<void>

const answersByMechanism = new WeakMap<Mechanism, LoginAnswers>()

/** A login that was held is answered by these in the end. */
export function answerLoginsOf (mechanism: Mechanism, answers: LoginAnswers): LoginAnswers {
  answersByMechanism.set(mechanism, answers)
  return answers
}

export const answersOf = (mechanism: Mechanism): LoginAnswers | undefined => answersByMechanism.get(mechanism)

const MAX_TYPED_NAME = 256

function publicFailure (error: AuthenticationError, inPlaceOfBadCredentials: string | undefined): LoginFailure {
  const { code, message } = toldOf(error)
  return { code, message: code === 'FST_SEC_BAD_CREDENTIALS' ? inPlaceOfBadCredentials ?? message : message }
}

/** For the generated page, which shows it again. It must not be the password, pasted twice. */
function typedNameOf ({ request, attemptedBy, chain }: Exchange): string | undefined {
  const form = attemptedBy?.offer?.form
  if (!form || chain?.mechanisms.loginPage?.isCustom !== false) return undefined
  const [name, password] = [form.usernameParameter, form.passwordParameter].map((field) => bodyField(request, field))
  return typeof name === 'string' && name.length <= MAX_TYPED_NAME && name !== password ? name : undefined
}

/** No form sends JSON. */
export const isScriptedLogin = ({ request }: Exchange): boolean =>
  isScript(request) || /^application\/json\b/i.test(request.headers['content-type'] ?? '')

const toldDestination = new WeakSet<Exchange>()

/** Has a script's login answered as Spring answers a passkey's: with where a browser would have been sent. */
export function tellScriptItsDestination (exchange: Exchange): void {
  toldDestination.add(exchange)
}

export function sendToDestination (exchange: Exchange, url: string): void {
  const { reply, runtime: { site } } = exchange
  if (isScriptedLogin(exchange)) sendJson(reply, 200, { redirectUrl: site.publicUrl(url), authenticated: true })
  else site.redirect(reply, url)
}

async function follow (exchange: Exchange, forward: Forward): Promise<void> {
  if (!await forward(exchange.request, 200)) throw new AccessDeniedError()
}

export function loginAnswers (settings: LoginAnswerSettings): LoginAnswers {
  const {
    successUrl,
    alwaysUseSuccessUrl,
    failureUrl,
    successForward,
    failureForward,
    successHandler,
    failureHandler,
    requestCache
  } = settings

  async function afterSuccess (exchange: Exchange, user: UserAuthentication): Promise<void> {
    const { name, authorities } = user
    const { url, isStepUp } = provenanceOf(user)?.landing ?? {}
    const isScripted = isScriptedLogin(exchange)
    if (isScripted && !toldDestination.has(exchange)) return sendJson(exchange.reply, 200, { name, authorities })
    const usual = successUrl ?? exchange.chain?.answers.startPage ?? '/'
    if (isStepUp) return sendToDestination(exchange, isLocalUrl(url) ? url : usual)
    if (successForward && !isScripted) return await follow(exchange, successForward)
    const saved = alwaysUseSuccessUrl ? undefined : url ?? await requestCache?.getRequest(exchange.request)
    sendToDestination(exchange, isLocalUrl(saved) ? saved : usual)
  }

  function failed (exchange: Exchange, error: AuthenticationError): Promise<void> {
    const failure = publicFailure(error, settings.failureMessage)
    const scripted = isScriptedLogin(exchange)
    if (!scripted) {
      const loginFailure = { code: error.code, message: failure.message }
      const leadsToOurPage = failureUrl === withFlag(DEFAULT_LOGIN_URL, 'error') && !failureHandler && !failureForward
      exchange.session?.note({ loginFailure, typedName: leadsToOurPage ? typedNameOf(exchange) : undefined })
    }
    return runHandler(exchange, failureHandler, error, () => {
      if (scripted) return sendJson(exchange.reply, 401, { statusCode: 401, error: 'Unauthorized', ...failure })
      if (failureForward) return follow(exchange, failureForward)
      exchange.runtime.site.redirect(exchange.reply, failureUrl)
    })
  }

  return async (exchange, login) => {
    let authentication: UserAuthentication
    try {
      authentication = await login
    } catch (error) {
      // A login that a gate holds is answered by that gate.
      if (error instanceof AuthenticationError && !ownAnswerOf(error)) return await failed(exchange, error)
      throw error
    }
    const handler = provenanceOf(authentication)?.landing?.goesOn ? undefined : successHandler
    await runHandler(exchange, handler, authentication, () => afterSuccess(exchange, authentication))
  }
}

/** Sends a browser to the login page. A script could do nothing with that, and gets a status. */
export function askToSignIn (exchange: Exchange, url: string, refusal: Refusal): void {
  const { request, reply, runtime: { site, cookies } } = exchange
  if (isScript(request)) return sendRefusal(reply, refusal)
  // After a redirect the browser would keep back the cookie under which the request was just saved.
  const losesCookie =
    request.headers['sec-fetch-site'] === 'cross-site' && cookies.sameSiteOfSession(request) === 'strict'
  if (losesCookie && wantsHtml(request)) sendOnwards(reply, site.publicUrl(url))
  else site.redirect(reply, url)
}
