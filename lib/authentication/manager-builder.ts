import type {
  AuthenticationEventPublisher, AuthenticationManager, AuthenticationProvider, PasswordEncoder, UserDetailsService
} from '../../types/authentication.js'
import { ConfiguredSecurityBuilder } from '../builder/configured-security-builder.js'
import {
  type Applied, type Customizer, type ObjectPostProcessor, type SecurityConfigurer, type Spellings, spellings
} from '../builder/configurer.js'
import { ConfigurationError } from '../errors/configuration.js'
import { expectBoolean, expectFunction, expectKeys, expectMethods } from '../support/expect.js'
import { isPlainObject } from '../support/plain-data.js'
import { OBSERVER } from './observer.js'
import { ProviderManager, type Registration } from './provider-manager.js'
import { InMemoryConfigurer } from './users/in-memory/configurer.js'
import { LdapConfigurer } from './users/ldap/configurer.js'
import { UserServiceConfigurer } from './users/service-configurer.js'
import { SqlConfigurer } from './users/sql/configurer.js'
import { expectSourceName, USER_SOURCES, type UserSource } from './users/user-source.js'

/** Builds a ProviderManager, or null when nothing was configured. */
export class AuthenticationManagerBuilder extends ConfiguredSecurityBuilder<AuthenticationManager | null> {
  /** In the order of the calls, which is the order in which they are asked. */
  readonly #registrations: Array<Registration | UserSource> = []
  #parent: AuthenticationManager | null | undefined
  #publisher: AuthenticationEventPublisher | undefined
  #eraseCredentials: boolean | undefined
  #global: AuthenticationManagerBuilder | undefined

  constructor () {
    super({ allowConfigurersOfSameType: true })
  }

  readonly inMemoryAuthentication = this.feature('inMemoryAuthentication', () =>
    this.#register(new InMemoryConfigurer())
  )

  readonly ldapAuthentication = this.#repeatable(
    'ldapAuthentication',
    (earlier?: LdapConfigurer) => new LdapConfigurer(earlier)
  )

  readonly sqlAuthentication = this.#repeatable(
    'sqlAuthentication',
    (earlier?: SqlConfigurer) => new SqlConfigurer(earlier)
  )

  /** Spring's name for `sqlAuthentication`. */
  readonly jdbcAuthentication = this.sqlAuthentication

  userDetailsService (service: UserDetailsService): UserServiceConfigurer & Applied<this>
  userDetailsService (service: UserDetailsService, customize: Customizer<UserServiceConfigurer & Applied<this>>): this
  userDetailsService (
    service: UserDetailsService,
    customize?: Customizer<UserServiceConfigurer & Applied<this>>
  ): unknown {
    const configurer = this.getConfigurers(UserServiceConfigurer).find(({ users }) => users === service) ??
      this.#register(new UserServiceConfigurer(service))
    const applied = this.apply(configurer)
    if (customize === undefined) return applied
    expectFunction(customize, 'The second argument of userDetailsService()')(applied)
    return this
  }

  /** With a name, the provider is a source of users of its own, whose second factors are kept under that name. */
  authenticationProvider (provider: AuthenticationProvider, options: { name?: string } = {}): this {
    const { name } = isPlainObject(options) ? expectKeys(options, ['name'], 'The options of a provider') : {}
    this.#register({
      provider: expectMethods(provider, ['supports', 'authenticate'], 'An authentication provider'),
      source: provider,
      declared: name === undefined ? undefined : { name: expectSourceName(name) }
    })
    return this
  }

  /** Null keeps a chain's own users apart from the global ones. */
  parentAuthenticationManager (parent: AuthenticationManager | null): this {
    this.#parent = parent === null ? null : expectMethods(parent, ['authenticate'], 'The parent manager')
    return this
  }

  authenticationEventPublisher (publisher: AuthenticationEventPublisher): this {
    this.#publisher = expectMethods(
      publisher,
      ['publishAuthenticationSuccess', 'publishAuthenticationFailure'],
      'The event publisher'
    )
    return this
  }

  eraseCredentials (erase: boolean): this {
    this.#eraseCredentials = expectBoolean(erase, 'The argument of eraseCredentials()')
    return this
  }

  isConfigured (): boolean {
    return this.#active().length > 0 || Boolean(this.#parent)
  }

  /** The user service that was set last. */
  getDefaultUserDetailsService (): UserDetailsService | undefined {
    return this.#defaultSource()?.users
  }

  /** The encoder that goes with the default user service. */
  getDefaultPasswordEncoder (): PasswordEncoder | undefined {
    return this.#defaultSource()?.encoder
  }

  /** @internal Makes this a chain's builder: what it leaves unset comes from the global one, which is built. */
  inheritFrom (global: AuthenticationManagerBuilder): void {
    if (this.#parent !== undefined) return
    this.#global = global
    this.#parent = global.getObject()
    this.#publisher ??= global.#publisher
    this.#eraseCredentials ??= global.#eraseCredentials
  }

  protected override performBuild (): AuthenticationManager | null {
    if (!this.isConfigured()) return null
    return this.postProcess(new ProviderManager({
      registrations: this.#active().map((each) => 'provider' in each ? each : this.#registrationOf(each)),
      parent: this.#parent ?? undefined,
      publisher: this.#publisher,
      eraseCredentials: this.#eraseCredentials ?? true,
      observer: this.getSharedObject(OBSERVER)
    }))
  }

  /** Each call gives a configurer of its own. The first is the one that is applied, and it builds for them all. */
  #repeatable<C extends UserSource & SecurityConfigurer<never>> (
    name: string, create: (earlier?: C) => C
  ): Spellings<C & Applied<this>, this> {
    const first = this.feature(name, () => this.#register(create()))
    return spellings(name, this, () => {
      const applied = this.getConfigurer<C & Applied<this>>(name)
      if (!applied || (this.buildState !== 'UNBUILT' && this.buildState !== 'INITIALIZING')) return first()
      const later = Object.assign(create(applied), {
        and: () => this,
        disable: () => applied.disable(),
        withObjectPostProcessor (processor: ObjectPostProcessor) {
          applied.withObjectPostProcessor(processor)
          return later
        },
        addObjectPostProcessor (processor: ObjectPostProcessor) {
          applied.addObjectPostProcessor(processor)
          return later
        }
      }) as C & Applied<this>
      return later
    })
  }

  #register<T extends Registration | UserSource> (registration: T): T {
    if (this.buildState === 'BUILDING' || this.buildState === 'BUILT') {
      throw new ConfigurationError(
        'FST_SEC_ALREADY_CONFIGURED',
        'A source of users was added after the manager was built.',
        "add it before the build, or from a configurer's init()."
      )
    }
    this.#registrations.push(registration)
    return registration
  }

  #registrationOf (source: UserSource): Registration {
    return { ...this.getSharedObject(USER_SOURCES).get(source) as Registration, declared: source.declared }
  }

  #active (): Array<Registration | UserSource> {
    return this.#registrations.flatMap<Registration | UserSource>((each) => {
      if ('provider' in each) return [each]
      return this.getConfigurer(each) ? each.sources ?? [each] : []
    })
  }

  #defaultSource (): UserSource | undefined {
    const own = this.#active().findLast((each): each is UserSource => !('provider' in each) && each.users !== undefined)
    return own ?? (this.#global && this.#global.#defaultSource())
  }
}
