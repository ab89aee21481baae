import type { Authentication, UserAuthentication } from '../../types/authentication.js'
import type { ErrorCode } from '../../types/common.js'
import type { RequestSummary, RuntimeEvents } from '../../types/events.js'
import { erased, isSignedIn } from '../authentication/authentication.js'
import { redact } from '../errors/redact.js'
import { RequestError, type SecurityError } from '../errors/refusals.js'
import { orElse } from '../support/awaitable.js'
import { expectFunction, expectKeys } from '../support/expect.js'

/** Each has many causes, which the message names without quoting the token. */
const BROAD_CODES: readonly string[] = ['FST_SEC_OPENID_FAILED', 'FST_SEC_INVALID_TOKEN']

type LogMethod = (fields: object, message: string) => void

/** The part of pino that we use. Users' text goes into the fields, never into the message. */
interface Logger {
  info: LogMethod
  warn: LogMethod
  error: LogMethod
}

/** Fastify's stand-in for no logger has no level. */
const isNoLogger = (log: Logger): boolean => log.warn.name === 'noop' && !('level' in log)

/** Pino, and Fastify's stand-in for no logger, both put a function of this name at a level that is switched off. */
const writesInfo = ({ info }: Logger): boolean => info.name !== 'noop'

const BUILD_HOOKS = ['onBeforeInit', 'onBeforeConfigure', 'onBuilt'] as const
const RUNTIME_HOOKS = [
  'onAuthenticationSuccess', 'onAuthenticationFailure', 'onAuthorizationDenied', 'onLogout', 'onSessionRevoked',
  'onFactorChanged'
] satisfies Array<keyof RuntimeEvents>

type FactorEvent = RuntimeEvents['onFactorChanged']
type NamedAccount = Pick<FactorEvent, 'username' | 'source'>

/** The request during which something happened. */
export interface Occasion {
  readonly summary: RequestSummary
  readonly request: { readonly log: Logger }
}

/** Turns what happens into a log line and a call of the application's hooks. No secret passes through. */
export class SecurityEventBus {
  /** The warnings of start-up. */
  readonly findings: Array<{ readonly code: ErrorCode, readonly message: string }> = []
  #hasStarted = false
  readonly #hooks = new Map<string, Array<(event: never) => unknown>>()
  readonly #log: Logger
  readonly #emitted = new Set<string>()
  readonly #reported = new WeakSet<Error>()

  constructor (log: Logger, hooks: object = {}) {
    this.#log = log
    for (const [name, given] of Object.entries(expectKeys(hooks, [...BUILD_HOOKS, ...RUNTIME_HOOKS], 'hooks'))) {
      for (const hook of [given ?? []].flat()) this.#add(name, hook)
    }
  }

  addHook<Name extends keyof RuntimeEvents> (name: Name, hook: (event: RuntimeEvents[Name]) => unknown): void {
    expectKeys({ [name]: hook }, RUNTIME_HOOKS, 'security.addHook(), which takes run-time hooks only,')
    this.#add(name, hook)
  }

  async building (name: typeof BUILD_HOOKS[number], event: object): Promise<void> {
    for (const hook of this.#hooks.get(name) ?? []) await hook(event as never)
  }

  warn (code: ErrorCode, message: string, fields: object = {}): void {
    if (!this.#hasStarted) this.findings.push({ code, message })
    this.#log.warn({ code, ...fields }, message)
    if (!isNoLogger(this.#log) || this.#emitted.has(message)) return
    this.#emitted.add(message)
    process.emitWarning(message, { type: 'SecurityWarning', code })
  }

  /** For what will do in development. */
  weakSetting (setting: string, problem: string, remedy: string): void {
    if (process.env.NODE_ENV === 'production') {
      this.warn('FST_SEC_WEAK_SETTING', `${problem} Fix: ${remedy}`, { setting })
    }
  }

  started (): void {
    this.#hasStarted = true
  }

  loginSucceeded (authentication: UserAuthentication, mechanism: string, occasion?: Occasion): void {
    // Basic and bearer tokens come here on every request, so nothing is built that nobody reads.
    const log = this.#logOf(occasion)
    if (!writesInfo(log) && !this.#hooks.has('onAuthenticationSuccess')) return
    const request = occasion?.summary
    log.info(
      { event: 'authenticationSuccess', username: authentication.name, mechanism, ...where(request) },
      'Login succeeded'
    )
    this.#emit('onAuthenticationSuccess', { authentication: erased(authentication), mechanism, request }, occasion)
  }

  loginFailed (error: SecurityError, username: string | undefined, mechanism: string, occasion?: Occasion): void {
    const request = occasion?.summary
    this.#reported.add(error)
    this.#logFailure(
      error,
      { event: 'authenticationFailure', username, mechanism, ...where(request) },
      'Login failed',
      occasion
    )
    this.#emit('onAuthenticationFailure', { username, error, mechanism, request }, occasion)
  }

  /** Neither a success nor a failure yet, so no hook hears of it. */
  loginHeld (error: SecurityError, username: string, mechanism: string, occasion: Occasion): void {
    this.#reported.add(error)
    this.#logOf(occasion).info(
      { event: 'authenticationHeld', username, mechanism, ...where(occasion.summary) },
      'Login held'
    )
  }

  refused (error: SecurityError, current: Authentication | null, occasion: Occasion, fields: object = {}): void {
    if (this.#reported.has(error)) return
    const request = occasion.summary
    if (error instanceof RequestError) {
      return this.#logFailure(
        error,
        { event: 'requestRejected', ...where(request), ...(error.code === 'FST_SEC_REQUEST_REJECTED' && fields) },
        error.message,
        occasion
      )
    }

    const authentication = isSignedIn(current)
      ? (orElse(
          () => erased(current),
          () => null
        ) as Authentication | null)
      : current
    const username = isSignedIn(current) ? current.name : undefined
    this.#logFailure(
      error,
      { event: 'authorizationDenied', username, ...where(request), ...fields },
      'Access denied',
      occasion
    )
    this.#emit('onAuthorizationDenied', { authentication, error, request }, occasion)
  }

  loggedOut (authentication: UserAuthentication, occasion: Occasion): void {
    const request = occasion.summary
    this.#logOf(occasion).info({ event: 'logout', username: authentication.name, ...where(request) }, 'Signed out')
    this.#emit('onLogout', { authentication: erased(authentication), request }, occasion)
  }

  sessionRevoked (event: RuntimeEvents['onSessionRevoked'], occasion?: Occasion): void {
    this.#logOf(occasion).info(
      { event: 'sessionRevoked', username: event.username, reason: event.reason },
      'Session ended'
    )
    this.#emit('onSessionRevoked', event, occasion)
  }

  factorChanged (
    { username, source }: NamedAccount,
    factor: FactorEvent['factor'],
    change: FactorEvent['change'],
    occasion?: Occasion
  ): void {
    const [fields, request] = [{ username, source, factor, change }, occasion?.summary]
    this.#logOf(occasion).info({ event: 'factorChanged', ...fields, ...where(request) }, 'A second factor changed')
    this.#emit('onFactorChanged', { ...fields, request }, occasion)
  }

  secretUnreadable ({ username, source }: NamedAccount, occasion?: Occasion): void {
    this.#logOf(occasion).error(
      { code: 'FST_SEC_TOTP_UNREADABLE', username, source },
      "No secret of the plugin opens this user's authenticator app, so its codes are refused. " +
      'Fix: put the earlier secret back in the list, and call security.accounts.resealSecrets().'
    )
  }

  #add (name: string, hook: (event: never) => unknown): void {
    this.#hooks.set(name, [...this.#hooks.get(name) ?? [], expectFunction(hook, `The hook ${name}`)])
  }

  #logOf (occasion: Occasion | undefined): Logger {
    return occasion?.request.log ?? this.#log
  }

  #logFailure (error: SecurityError, fields: object, message: string, occasion: Occasion | undefined): void {
    const { code, statusCode } = error
    const log = this.#logOf(occasion)
    if (statusCode >= 500) log.error({ ...fields, code, err: error.cause }, message)
    else log.warn({ ...fields, code, ...BROAD_CODES.includes(code) && { reason: error.message } }, message)
  }

  #emit<Name extends keyof RuntimeEvents> (
    name: Name,
    event: RuntimeEvents[Name],
    occasion: Occasion | undefined
  ): void {
    for (const hook of this.#hooks.get(name) ?? []) {
      void orElse(() => hook(Object.freeze(event) as never), (error) => {
        this.#logOf(occasion).error(
          { code: 'FST_SEC_HOOK_FAILED', hook: name, err: redact(error) },
          'A security hook threw'
        )
      })
    }
  }
}

const where = (request: RequestSummary | undefined): object =>
  request ? { method: request.method, path: request.path, ip: request.ip } : {}
