// The page and the endpoint at which a held login gives its second factor.
import type { Factor, UserAuthentication } from '../../../types/authentication.js'
import type { Exchange } from '../../chain/exchange.js'
import { factorsOf } from '../../chain/factor-registry.js'
import { sendRefusal } from '../../chain/send-refusal.js'
import { bodyField } from '../../http/body.js'
import { isTicked } from '../../http/pages/forms.js'
import { type Refusal, SECOND_FACTOR_REQUIRED, sendJson, sendPage } from '../../http/send.js'
import { withFlag } from '../../http/urls.js'
import { isScriptedLogin } from '../../login/answers.js'
import { answerProof, checkPresented, errorOfLastProof, proofForms, tokenFieldFor } from '../../login/proof-pages.js'
import { findSecondStep, type SecondStep } from '../../login/second-factor.js'
import { secondFactorPage, trustChoice } from './pages.js'
import { type MultiFactorSettings, TRUST_DEVICE } from './settings.js'
import { trustBrowser } from './trusted-browsers.js'

const NOT_HELD: Refusal = { statusCode: 401, code: 'FST_SEC_LOGIN_NOT_HELD', message: 'No login is held' }

/** With no methods, the user has yet to enrol. */
export function askForSecondFactor (
  exchange: Exchange,
  methods: readonly Factor[],
  settings: MultiFactorSettings
): void {
  const { reply, runtime: { site } } = exchange
  const mustEnrol = methods.length === 0
  if (!isScriptedLogin(exchange)) return site.redirect(reply, mustEnrol ? settings.totpUrl : settings.secondFactorUrl)
  const enrolment = mustEnrol && { enrolUrl: site.publicUrl(settings.totpUrl) }
  sendJson(reply, 401, { ...SECOND_FACTOR_REQUIRED, error: 'Unauthorized', methods, ...enrolment })
}

/** The time is over, or the page is from the browser's history. */
export function beginAgain (exchange: Exchange): void {
  const { request, reply, chain, runtime: { site } } = exchange
  if (isScriptedLogin(exchange) || !chain) return sendRefusal(reply, NOT_HELD)
  if (request.authentication?.anonymous === false) return site.redirect(reply, chain.answers.startPage)
  if (!chain.mechanisms.loginPage) return sendRefusal(reply, NOT_HELD)
  const { loginUrl } = chain.mechanisms
  site.redirect(reply, request.method === 'POST' ? withFlag(loginUrl, 'expired') : loginUrl)
}

async function show (
  exchange: Exchange,
  step: SecondStep,
  settings: MultiFactorSettings,
  { statusCode, error }: { statusCode: number, error: string | false }
): Promise<void> {
  const { reply, chain, runtime: { site } } = exchange
  const methods = await factorsOf(exchange.runtime).availableTo(step, exchange)
  if (methods.length === 0 || isScriptedLogin(exchange)) return askForSecondFactor(exchange, methods, settings)
  const forms = proofForms(exchange, {
    action: site.publicUrl(settings.secondFactorUrl),
    token: tokenFieldFor(exchange),
    choice: settings.trustMs === undefined ? undefined : trustChoice(settings.trustMs),
    factors: methods,
    isFirst: true
  })
  const loginUrl = chain?.mechanisms.loginPage && site.publicUrl(chain.mechanisms.loginUrl)
  sendPage(reply, statusCode, secondFactorPage({ name: step.user.name, error, forms, loginUrl, reply }))
}

export async function showSecondStep (exchange: Exchange, settings: MultiFactorSettings): Promise<void> {
  const step = await findSecondStep(exchange)
  if (!step) return beginAgain(exchange)
  const error = errorOfLastProof(exchange)
  await show(exchange, step, settings, { statusCode: 200, error })
}

export async function takeSecondStep (exchange: Exchange, settings: MultiFactorSettings): Promise<void> {
  const step = await findSecondStep(exchange)
  if (!step) return beginAgain(exchange)
  const { request } = exchange
  const { trustMs } = settings
  const createdAt = Date.now()

  async function succeeded (user: UserAuthentication, { account, answer }: SecondStep): Promise<void> {
    if (account && trustMs !== undefined && isTicked(bodyField(request, TRUST_DEVICE))) {
      // The login stands all the same.
      await trustBrowser(exchange, user, account, { createdAt, trustMs })
        .catch((error: unknown) => request.log.error({ err: error }, 'A browser could not be noted as trusted'))
    }
    await answer(user)
  }

  await answerProof(exchange, step.finish(() => checkPresented(exchange, step)), {
    url: settings.secondFactorUrl,
    succeeded: (user) => succeeded(user, step),
    showAgain: (statusCode, error) => show(exchange, step, settings, { statusCode, error })
  })
}
