import type {
  AuthenticationEventPublisher, AuthenticationManager, AuthenticationProvider, AuthenticationResult, Credentials,
  UserAuthentication
} from '../../types/authentication.js'
import type { DataSource, UserManager } from '../../types/users.js'
import { redact } from '../errors/redact.js'
import { AuthenticationError, RequestError, unavailable } from '../errors/refusals.js'
import { orElse } from '../support/awaitable.js'
import { asksLimitFirst, isFromLimit } from './account-limit.js'
import { erased, provenanceOf, toAuthentication, vouch } from './authentication.js'
import { attemptedName, isWellFormedPassword, secretsOf } from './credentials.js'
import { badCredentials, isAccountStatus, providerNotFound } from './failures.js'
import type { AuthenticationObserver } from './observer.js'

/** What the account store must know of a source of users. */
export interface Declaration {
  /** From `name()`. */
  readonly name?: string | undefined
  /** Where its users are kept, if the facts about them may be kept there too. */
  readonly home?: 'memory' | DataSource | undefined
}

/** A provider, and the object whose name a login record will carry for it. */
export interface Registration {
  readonly provider: AuthenticationProvider
  readonly source: object
  /** Missing for a provider of the application's that has no name. */
  readonly declared?: Declaration | undefined
  /** Set for users whom `security.users` can write. */
  readonly manager?: UserManager | undefined
}

export interface ManagerSettings {
  readonly registrations: readonly Registration[]
  readonly parent?: AuthenticationManager | undefined
  readonly publisher?: AuthenticationEventPublisher | undefined
  readonly eraseCredentials: boolean
  readonly observer: AuthenticationObserver
}

type Failure = AuthenticationError | RequestError
type Outcome = UserAuthentication | Failure

/** Asks its providers in order, and then its parent. */
export class ProviderManager implements AuthenticationManager {
  readonly #settings: ManagerSettings

  constructor (settings: ManagerSettings) {
    this.#settings = settings
  }

  /** Gives any manager our guarantees: complete results, safe errors and a known source. */
  static adopt (manager: AuthenticationManager, observer: AuthenticationObserver): ProviderManager {
    if (manager instanceof ProviderManager) return manager
    return new ProviderManager({ registrations: [], parent: manager, eraseCredentials: true, observer })
  }

  /** Everything that can vouch for a user here, the parents included. */
  get holders (): Array<Omit<Registration, 'provider'>> {
    const { registrations, parent } = this.#settings
    if (parent instanceof ProviderManager) return [...registrations, ...parent.holders]
    return parent ? [...registrations, { source: parent }] : [...registrations]
  }

  get sources (): object[] {
    return this.holders.map(({ source }) => source)
  }

  /** Whether all of them leave a password alone until the account's limit has answered. */
  get asksLimitFirst (): boolean {
    const { registrations, parent } = this.#settings
    const doesParent = !parent || (parent instanceof ProviderManager && parent.asksLimitFirst)
    return doesParent && registrations.every(({ provider }) => asksLimitFirst(provider))
  }

  async authenticate (credentials: Credentials): Promise<UserAuthentication> {
    const { observer } = this.#settings
    try {
      const authentication = await this.attempt(credentials)
      observer.succeeded(authentication, credentials.kind)
      return authentication
    } catch (error) {
      observer.failed(error as Failure, attemptedName(credentials), String(credentials?.kind))
      throw error
    }
  }

  /** Like `authenticate`, but leaves hooks and the log to a caller that has more steps to take. */
  async attempt (credentials: Credentials): Promise<UserAuthentication> {
    const outcome = await this.#decide(credentials)
    if (outcome instanceof Error) throw outcome
    return outcome
  }

  async #decide (credentials: Credentials): Promise<Outcome> {
    if (typeof credentials?.kind !== 'string') return badCredentials()
    if (credentials.kind === 'password' && !isWellFormedPassword(credentials)) {
      return this.#publish(badCredentials(), credentials)
    }

    let failure: Failure = providerNotFound()
    for (const { provider, source } of this.#settings.registrations) {
      const outcome = await this.#ask(source, credentials, () => this.#askProvider(provider, credentials))
      if (outcome instanceof AuthenticationError && !isAccountStatus(outcome)) failure = outcome
      else if (outcome) return this.#publish(outcome, credentials)
    }

    const inherited = await this.#askParent(credentials)
    const isVerdict = inherited && !(inherited instanceof Error && inherited.code === 'FST_SEC_PROVIDER_NOT_FOUND')
    return isVerdict ? inherited : this.#publish(failure, credentials)
  }

  async #askProvider (
    provider: AuthenticationProvider,
    credentials: Credentials
  ): Promise<AuthenticationResult | null | undefined> {
    const answer = (async () => await provider.supports(credentials) ? provider.authenticate(credentials) : null)()
    return await this.#settings.observer.inTime('An authentication provider', answer, provider)
  }

  async #askParent (credentials: Credentials): Promise<Outcome | undefined> {
    const { parent, observer } = this.#settings
    if (!(parent instanceof ProviderManager)) {
      return (
        parent &&
        this.#ask(
          parent,
          credentials,
          async () => await observer.inTime('The parent manager', parent.authenticate(credentials))
        )
      )
    }
    const outcome = await parent.#decide(credentials)
    return outcome instanceof Error ? outcome : this.#erase(outcome)
  }

  async #ask (
    source: object,
    credentials: Credentials,
    ask: () => Promise<AuthenticationResult | null | undefined>
  ): Promise<Outcome | undefined> {
    try {
      const result = await ask()
      if (!result) return undefined
      const authentication = toAuthentication(result, { details: result.details ?? credentials.details })
      const provenance = provenanceOf(result)
      const byPassword = credentials.kind === 'password'
      // No service knows another name by which a step-up could ask this provider again.
      const typed = byPassword && !provenance?.users && credentials.username !== authentication.name
      const lookupName = typed ? credentials.username as string : provenance?.lookupName
      return this.#erase(vouch(authentication, { ...provenance, source, byPassword, lookupName }))
    } catch (error) {
      if (error instanceof AuthenticationError || error instanceof RequestError) return error
      return unavailable('FST_SEC_AUTHENTICATION_UNAVAILABLE', redact(error, secretsOf(credentials)))
    }
  }

  #erase (authentication: UserAuthentication): UserAuthentication {
    return this.#settings.eraseCredentials ? erased(authentication) : authentication
  }

  #publish (outcome: Outcome, credentials: Credentials): Outcome {
    const { publisher, observer } = this.#settings
    if (publisher && !isFromLimit(outcome)) {
      void orElse(
        () =>
          outcome instanceof Error
            ? publisher.publishAuthenticationFailure(outcome, {
                kind: credentials.kind,
                username: attemptedName(credentials)
              })
            : publisher.publishAuthenticationSuccess(erased(outcome)),
        (error) =>
          observer.warn('FST_SEC_HOOK_FAILED', 'The authentication event publisher threw.', { err: redact(error) })
      )
    }
    return outcome
  }
}
