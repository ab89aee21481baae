import type { CsrfToken, Filter, LoginPageModel, LoginPageRenderer } from '../../../types/http.js'
import type { LoginOffer } from '../../../types/login.js'
import { isSignedIn } from '../../authentication/authentication.js'
import type { Answers } from '../../chain/answers.js'
import type { Exchange } from '../../chain/exchange.js'
import { step } from '../../chain/filters/step.js'
import { DEFAULT_LOGIN_URL } from '../../chain/mechanisms.js'
import type { Runtime } from '../../chain/runtime.js'
import { sendPage } from '../../http/send.js'
import { anyMatches, compileMatchers } from '../../matching/matcher.js'
import { requestsFor } from '../../matching/selectors.js'
import { andThen } from '../../support/awaitable.js'
import { logoutPage } from './pages.js'

export interface PageSettings {
  readonly offer: LoginOffer
  readonly logoutUrl: string | undefined
  readonly withCsrf: boolean
  readonly renderer: LoginPageRenderer
  readonly answers: Answers
  readonly runtime: Runtime
}

/** The query only picks one of our texts. None of it reaches the page. */
function messageFor ({ request }: Exchange): LoginPageModel['message'] {
  const query = new URLSearchParams(request.url.split('?')[1])
  const failure = query.has('error') ? request.takeLoginFailure() : undefined
  if (failure) return { kind: 'error', text: failure.message }
  // The address is from the browser's history, and what it says is no longer true.
  if (isSignedIn(request.authentication)) return undefined
  if (query.has('error')) return { kind: 'error', text: 'Invalid credentials' }
  if (query.has('logout')) return { kind: 'notice', text: 'You have been signed out' }
  return query.has('expired') ? { kind: 'error', text: 'Your session has ended. Please sign in again.' } : undefined
}

export function loginPageFilter ({ offer, logoutUrl, withCsrf, renderer, answers, runtime }: PageSettings): Filter {
  const { routing, site, inTime } = runtime
  const login = compileMatchers(requestsFor(DEFAULT_LOGIN_URL, 'GET'), routing)
  const logout = compileMatchers(logoutUrl === undefined ? [] : requestsFor(logoutUrl, 'GET'), routing)
  const { rememberMeParameter } = offer
  const form = offer.form && { ...offer.form, action: site.publicUrl(offer.form.action), rememberMeParameter }
  const links = (offer.links ?? []).map((link) => ({ ...link, url: site.publicUrl(link.url) }))
  const passkeys = offer.passkeys && {
    action: site.publicUrl(offer.passkeys.action),
    optionsUrl: site.publicUrl(offer.passkeys.optionsUrl),
    scriptUrl: site.publicUrl(offer.passkeys.scriptUrl),
    rememberMeParameter
  }
  const tokenFor = ({ request }: Exchange): CsrfToken | undefined => withCsrf ? request.csrfToken() : undefined

  function modelFor (exchange: Exchange): LoginPageModel {
    const { request: { authentication }, session } = exchange
    const username = session?.notes.typedName
    const message = messageFor(exchange)
    // A page has asked a remembered user for the password.
    const owesPassword = authentication?.rememberMe === true && session?.notes.savedRequest !== undefined
    return {
      form: form && message?.kind === 'error' && username ? { ...form, username } : form,
      links,
      ...passkeys && { passkeys },
      csrf: (form ?? passkeys) && tokenFor(exchange),
      message,
      ...isSignedIn(authentication) && !owesPassword && {
        signedIn: { name: authentication.name, continueUrl: site.publicUrl(answers.startPage) }
      }
    }
  }

  return {
    name: 'loginPage',
    onRequest: step((exchange) => {
      if (exchange.claimedBy !== undefined) return
      if (anyMatches(logout, exchange)) {
        return sendPage(exchange.reply, 200, logoutPage(site.publicUrl(logoutUrl ?? ''), tokenFor(exchange)))
      }
      if (!anyMatches(login, exchange)) return
      const rendered = inTime('The login page\'s renderer', renderer.render(modelFor(exchange), exchange.request))
      return andThen(rendered, (markup) => sendPage(exchange.reply, 200, markup))
    })
  }
}
