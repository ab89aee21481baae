import type { FastifyRequest } from 'fastify'
import type { UserAuthentication } from '../../types/authentication.js'
import type { Awaitable } from '../../types/common.js'
import type {
  LoginAttempt, LoginGate, LoginGuard, LoginPipeline, Mechanism, SignInStep, SignOutStep
} from '../../types/login.js'
import { attemptedName, secretsOf } from '../authentication/credentials.js'
import { badCredentials } from '../authentication/failures.js'
import { ownAnswerOf } from '../chain/answers.js'
import type { ChainBuilder } from '../chain/chain-builder.js'
import { ContributionList, type OnWithdrawal } from '../chain/contributions.js'
import { type Exchange, exchangeOf, findExchange } from '../chain/exchange.js'
import { asFailedLogin } from '../chain/failed-logins.js'
import type { FilterChain } from '../chain/filter-chain.js'
import type { AwaitedLogin, ChainLogin, DisplaceStep, StepUpProof, Throttle } from '../chain/login-steps.js'
import { ConfigurationError, invalidOption } from '../errors/configuration.js'
import { asSecurityError, AuthenticationError, type SecurityError } from '../errors/refusals.js'
import { isHandedOver } from '../http/upgrades.js'
import { expectFunction } from '../support/expect.js'
import { secondFactorClaim, secretsOfRequest, STEP_UP, stepUpClaim } from './further-proof.js'
import { hasGates, passGates, SECOND_FACTOR } from './gates.js'
import { verifyUnderGuards } from './guards.js'
import { findHeldLogin } from './held-login.js'
import { forgetLogin, type Keepers, keepersOf, keepLogin } from './keep-login.js'
import { withProofsOfSession } from './kept-user.js'
import { endLoginOfOthers, outlivesSession, signOut } from './sign-out.js'
import { type Claim, type LoginProof, Verifier } from './verifier.js'

/** For an automatic login that finds nobody to sign in, which is no failure to report. */
export const NOBODY_TO_SIGN_IN = new AuthenticationError()

/** `request.login()`, on a chain that has `requestApi()`. */
export const REQUEST_API: Mechanism = {
  name: 'requestApi',
  keeps: 'session',
  takesPassword: true,
  isProgrammatic: true
}

/** One pass through the pipeline. */
interface Run {
  readonly mechanism: Mechanism
  readonly username: string | undefined
  /** What no error may quote. */
  readonly secrets?: () => unknown[]
  /** A refused password ends the browser's remembered login. */
  readonly forgetsOnFailure?: boolean
  /** Where a held login goes on. */
  readonly firstGate?: number
  claim (): Awaitable<Claim>
}

/** Every way of signing in and out of one chain goes through here, and so gets the same checks, hooks and log lines. */
export class Pipeline implements ChainLogin {
  readonly guards: ContributionList<LoginGuard>
  readonly throttles: ContributionList<Throttle>
  readonly gates: ContributionList<LoginGate>
  readonly afterSignIn: ContributionList<SignInStep>
  readonly onSignOut: ContributionList<SignOutStep>
  readonly onDisplace: ContributionList<DisplaceStep>
  #keepers: Keepers = {}
  #chain: FilterChain | undefined
  #verifier = new Verifier(undefined, undefined)

  constructor (onWithdrawal: OnWithdrawal) {
    const list = <T>(what: string): ContributionList<T> => new ContributionList<T>(what, onWithdrawal, expectFunction)
    this.guards = list('A login guard')
    this.throttles = list('A throttle')
    this.gates = list('A login gate')
    this.afterSignIn = list('A step of afterSignIn')
    this.onSignOut = list('A step of onSignOut')
    this.onDisplace = list('A step of onDisplace')
  }

  /** Call it when the shared objects are final. */
  connect (http: ChainBuilder): void {
    this.#keepers = keepersOf(http)
    this.#verifier = new Verifier(http.manager, http.authenticationBuilder.getDefaultUserDetailsService())
  }

  seal (chain: FilterChain): void {
    this.#chain = chain
    for (const list of [this.guards, this.throttles, this.gates, this.afterSignIn, this.onSignOut, this.onDisplace]) {
      list.seal()
    }
  }

  async signIn (request: FastifyRequest, mechanism: Mechanism, proof: LoginProof): Promise<UserAuthentication> {
    const exchange = this.#exchangeOf(request, 'signIn')
    expectUsable(exchange, mechanism, proof)
    const credentials = typeof proof === 'function' ? undefined : proof
    const claim = (): Promise<Claim> => this.#verifier.claimOf(exchange, mechanism, proof)
    return await this.#run(exchange, {
      mechanism,
      claim,
      username: attemptedName(credentials),
      secrets: credentials && (() => secretsOf(credentials)),
      // Any site can link to a provider's callback, so its failure must leave the cookie alone.
      forgetsOnFailure: mechanism.takesPassword && mechanism.keeps === 'session'
    })
  }

  signInCached (request: FastifyRequest, mechanism: Mechanism, user: UserAuthentication): Awaitable<unknown> {
    const exchange = exchangeOf(request)
    if (this.guards.all.length > 0 || hasGates(exchange, user) || mechanism.details) {
      const claim = (): Promise<Claim> => this.#verifier.claimOf(exchange, mechanism, () => user)
      return this.#run(exchange, { mechanism, username: user.name, claim })
    }
    exchange.attemptedBy = mechanism
    return this.#succeed(exchange, mechanism, user)
  }

  async heldUser (request: FastifyRequest, gate: LoginGate): Promise<UserAuthentication | undefined> {
    return (await findHeldLogin(this.#exchangeOf(request, 'heldUser'), this.#own, this.#placeOf(gate)))?.authentication
  }

  async resume (...[request, gate, check]: Parameters<LoginPipeline['resume']>): Promise<UserAuthentication> {
    const exchange = this.#exchangeOf(request, 'resume')
    const place = this.#placeOf(gate)
    expectFunction(check, 'The third argument of resume()')
    const held = await findHeldLogin(exchange, this.#own, place)
    if (!held) throw new AuthenticationError('No login is held', { code: 'FST_SEC_LOGIN_NOT_HELD' })

    const { mechanism, authentication, target, take } = held
    const username = authentication.name
    async function verify (): Promise<UserAuthentication> {
      const passes = await exchange.runtime.inTime('The check of a held login', check(authentication))
      if (passes !== true || !await take()) throw badCredentials()
      return authentication
    }
    const claim = (): Claim => ({ verify, guess: { request, username, target } })
    const secrets = (): string[] => secretsOfRequest(request)
    return await this.#run(exchange, { mechanism, username, claim, secrets, firstGate: place + 1 })
  }

  async awaitedLogin (request: FastifyRequest): Promise<AwaitedLogin | undefined> {
    const exchange = exchangeOf(request)
    const held = await findHeldLogin(exchange, this.#own, SECOND_FACTOR)
    if (!held) return undefined
    const { mechanism, authentication: user } = held
    const secrets = (): string[] => secretsOfRequest(request)
    const run = { mechanism, username: user.name, secrets, firstGate: SECOND_FACTOR + 1 }
    return {
      user,
      mechanism,
      finish: (check) => this.#run(exchange, { ...run, claim: () => secondFactorClaim(exchange, held, check) })
    }
  }

  stepUp (request: FastifyRequest, user: UserAuthentication, proof: StepUpProof): Promise<UserAuthentication> {
    const exchange = exchangeOf(request)
    const claim = (): Promise<Claim> => stepUpClaim(exchange, user, proof, this.#verifier)
    const secrets = (): string[] => secretsOfRequest(request)
    return this.#run(exchange, { mechanism: STEP_UP, username: user.name, claim, secrets })
  }

  hasMoreToEnd (request: FastifyRequest): boolean {
    const { repository, rememberMe } = this.#keepers
    const mayHoldLogin = hasGates(exchangeOf(request))
    const parts = [...this.onSignOut.all, repository, rememberMe]
    return mayHoldLogin || parts.some((part) => outlivesSession(part, request))
  }

  async signOut (request: FastifyRequest, user?: UserAuthentication): Promise<string | undefined> {
    return await signOut(this.#exchangeOf(request, 'signOut'), this.#keepers, this.onSignOut.all, user)
  }

  /** Guards, verify, account status, gates, keep. */
  async #run (exchange: Exchange, run: Run): Promise<UserAuthentication> {
    const { mechanism, username, secrets, claim, firstGate = SECOND_FACTOR } = run
    const attempt: LoginAttempt = Object.freeze({ request: exchange.request, mechanism, username })
    const safely = (error: unknown): SecurityError => asSecurityError(error, secrets?.())
    const guarding = { guards: this.guards.all, throttles: this.throttles.all, safely }
    exchange.attemptedBy = mechanism
    // Whoever an earlier filter named does not count, whatever comes of the owner's credentials.
    if (exchange.owner === mechanism) exchange.authenticateAs(null)

    let user: UserAuthentication | undefined
    try {
      if (mechanism.owns && exchange.owner && exchange.owner !== mechanism) throw severalCredentials()
      user = await verifyUnderGuards(exchange, attempt, await claim(), guarding)
      if (mechanism.displaces) user = withProofsOfSession(exchange, user)
      const login = { user, attempt, chain: this.#own, keepers: this.#keepers }
      if (mechanism !== STEP_UP) await passGates(exchange, login, firstGate)
      await this.#keep(exchange, mechanism, user)
    } catch (error) {
      throw await this.#fail(exchange, run, safely(error), username ?? user?.name)
    }
    this.#succeed(exchange, mechanism, user)
    return user
  }

  async #keep (exchange: Exchange, mechanism: Mechanism, authentication: UserAuthentication): Promise<void> {
    if (mechanism.displaces) await endLoginOfOthers(exchange, authentication.name, authentication)
    // The answer to a WebSocket's handshake carries no cookie, so nobody would hold its session.
    if (mechanism.keeps === 'request' || (mechanism.isAutomatic && isHandedOver(exchange.request))) return
    const { rememberMe, ...others } = this.#keepers
    if (mechanism === STEP_UP) return await keepLogin(exchange, authentication, { repository: others.repository }, [])
    await keepLogin(exchange, authentication, mechanism.isAutomatic ? others : this.#keepers, this.afterSignIn.all)
  }

  #succeed (exchange: Exchange, mechanism: Mechanism, authentication: UserAuthentication): void {
    exchange.authenticateAs(authentication)
    exchange.runtime.events.loginSucceeded(authentication, mechanism.name, exchange)
  }

  /** Reports the failure, and returns the error to throw. */
  async #fail (
    exchange: Exchange,
    { mechanism, forgetsOnFailure }: Run,
    error: SecurityError,
    username: string | undefined
  ): Promise<SecurityError> {
    const { events } = exchange.runtime
    if (error === NOBODY_TO_SIGN_IN) return error
    if (ownAnswerOf(error)) {
      events.loginHeld(error, username ?? '', mechanism.name, exchange)
      return error
    }
    const forgets = forgetsOnFailure && error instanceof AuthenticationError
    const reported = forgets ? await forgetLogin(exchange, this.#keepers).then(() => error, asSecurityError) : error
    events.loginFailed(reported, username, mechanism.name, exchange)
    return reported instanceof AuthenticationError && isAnsweredByRoute(mechanism) ? asFailedLogin(reported) : reported
  }

  #exchangeOf (request: FastifyRequest, method: string): Exchange {
    const exchange = findExchange(request)
    if (exchange?.chain?.login === this) return exchange
    throw new ConfigurationError(
      'FST_SEC_OUTSIDE_CHAIN',
      `${method}() was called on a request that its chain has not taken.`,
      'call it on the http of the chain that matches the route.'
    )
  }

  get #own (): FilterChain {
    return this.#chain as FilterChain
  }

  #placeOf (gate: LoginGate): number {
    const place = this.gates.all.indexOf(gate)
    if (place < 0) throw invalidOption('The gate is not one of this chain.', 'pass the function that gates.add() got.')
    return place
  }
}

/** As with `request.login()`: somebody asked to sign in, and the mechanism has nowhere to send them. */
const isAnsweredByRoute = ({ keeps, isAutomatic, entryPoint }: Mechanism): boolean =>
  keeps === 'session' && !isAutomatic && !entryPoint

const severalCredentials = (): AuthenticationError =>
  new AuthenticationError('The request has the credentials of two mechanisms', { code: 'FST_SEC_BAD_CREDENTIALS' })

function expectUsable ({ chain }: Exchange, mechanism: Mechanism, proof: LoginProof): void {
  if (!chain?.mechanisms.all.includes(mechanism)) {
    throw invalidOption(
      'signIn() got a mechanism that its chain does not know.',
      'pass what mechanisms.add() returned.'
    )
  }
  if (typeof proof === 'function' ? mechanism.throttled : typeof proof !== 'object' || proof === null) {
    throw invalidOption(
      `signIn() got no credentials for the mechanism "${mechanism.name}".`,
      'pass { kind, username, … }. A function will do only where nothing is throttled.'
    )
  }
}
