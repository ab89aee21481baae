import type { UserAuthentication } from '../../types/authentication.js'
import type { LoginAttempt } from '../../types/login.js'
import { provenanceOf } from '../authentication/authentication.js'
import { withOwnAnswer } from '../chain/answers.js'
import type { Exchange } from '../chain/exchange.js'
import { factorsOf } from '../chain/factor-registry.js'
import type { FilterChain } from '../chain/filter-chain.js'
import { AuthenticationError, exposed } from '../errors/refusals.js'
import { SECOND_FACTOR_REQUIRED } from '../http/send.js'
import { expectStepResult } from './guards.js'
import { holdLogin } from './held-login.js'
import type { Keepers } from './keep-login.js'

/** The place of the application's second-factor gate, which stands before the gates of every chain. */
export const SECOND_FACTOR = -1

interface VerifiedLogin {
  readonly user: UserAuthentication
  readonly attempt: LoginAttempt
  readonly chain: FilterChain
  readonly keepers: Keepers
}

/** Whether any gate has a say. An issuer's users and a token's subjects have no second factor of ours. */
export const hasGates = ({ chain, runtime }: Exchange, user?: UserAuthentication): boolean =>
  chain?.login.gates.all.length !== 0 ||
  (factorsOf(runtime).gate !== undefined && (!user || provenanceOf(user)?.issuer === undefined))

/** Rejects unless every gate from `first` on lets the user pass. Where it can, the login then waits in the session. */
export async function passGates (exchange: Exchange, login: VerifiedLogin, first: number): Promise<void> {
  const { user, attempt, chain, keepers } = login
  const { mechanism } = attempt
  const { runtime } = exchange

  async function held (error: AuthenticationError, gate: number, answer: () => unknown): Promise<AuthenticationError> {
    const canWait = mechanism.keeps === 'session' && !mechanism.isAutomatic
    const isHeld = canWait && await holdLogin(exchange, user, { chain, mechanism, gate, keepers })
    return isHeld ? withOwnAnswer(error, answer) : error
  }

  const hold = first === SECOND_FACTOR && await factorsOf(runtime).gate?.decide({ user, mechanism, chain }, exchange)
  if (hold) {
    const { message, code } = SECOND_FACTOR_REQUIRED
    const error = Object.assign(exposed(new AuthenticationError(message, { code })), { methods: hold.methods })
    throw await held(error, SECOND_FACTOR, () => hold.answer(exchange))
  }

  for (const [place, gate] of [...chain.login.gates.all.entries()].slice(Math.max(first, 0))) {
    const answer = expectStepResult(await runtime.inTime('A login gate', gate(user, attempt)))
    if (!answer) continue
    const error = new AuthenticationError('The login needs a further step', { code: 'FST_SEC_LOGIN_HELD' })
    throw await held(error, place, () => answer(exchange.request, exchange.reply, user))
  }
}
