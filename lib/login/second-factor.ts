// A login that waits for its second factor. It may have begun on any chain, and goes on in that chain's pipeline.
import type { UserAuthentication } from '../../types/authentication.js'
import type { Exchange } from '../chain/exchange.js'
import { type Claimant, factorsOf } from '../chain/factor-registry.js'
import type { AwaitedLogin } from '../chain/login-steps.js'
import { isLocalUrl } from '../http/urls.js'
import { answersOf, loginAnswers } from './answers.js'

export interface SecondStep extends Claimant, Pick<AwaitedLogin, 'finish'> {
  /** Answers as the first step's mechanism would have, had there been no second. */
  answer (user: UserAuthentication): Promise<void>
}

export async function findSecondStep (exchange: Exchange): Promise<SecondStep | undefined> {
  const { chain: own, session, runtime } = exchange
  const { chains, accounts } = runtime
  if (!factorsOf(runtime).gate || !own || !session?.storedId) return undefined
  for (const chain of [own, ...chains.filter((other) => other !== own)]) {
    const awaited = await chain.login.awaitedLogin(exchange.request)
    if (!awaited) continue
    const { user, mechanism, finish } = awaited
    const { answers: { startPage: successUrl }, mechanisms: { loginUrl: failureUrl }, requestCache } = own
    const answers = answersOf(mechanism) ?? loginAnswers({ successUrl, failureUrl, requestCache })
    const account = await accounts.of(user, chain)
    return {
      user,
      account: account?.standing === 'ambiguous' ? undefined : account,
      finish,
      answer: (signedIn) => answers(exchange, Promise.resolve(signedIn))
    }
  }
  return undefined
}

/** The page that a browser asked for before it signed in, or else the start page. */
export async function destinationOf ({ request, chain }: Exchange): Promise<string> {
  const saved = await chain?.requestCache?.getRequest(request)
  return isLocalUrl(saved) ? saved : chain?.answers.startPage ?? '/'
}
