import type { PasswordEncoder, UserDetailsService } from '../../../../types/authentication.js'
import type { LdapContextSourceOptions, LdapUserDetailsMapper } from '../../../../types/ldap.js'
import type { ConfiguredSecurityBuilder } from '../../../builder/configured-security-builder.js'
import { type Customizer, spellings, type Spellings } from '../../../builder/configurer.js'
import { invalidOption } from '../../../errors/configuration.js'
import { expectBoolean, expectFunction, expectText, expectTexts } from '../../../support/expect.js'
import { RepeatedCalls } from '../repeated-calls.js'
import { type PasswordManagerOption, passwordManagerOption } from '../upgrade.js'
import { type NameOption, nameOption, type UserSource } from '../user-source.js'
import { ContextSourceConfigurer } from './context-source.js'
import { PasswordCompareConfigurer } from './password-compare.js'
import type { LdapSettings } from './settings.js'
import { LDAP_SOURCES } from './source.js'

const textOrEmpty = (value: string, what: string): string => value === '' ? value : expectText(value, what)

export interface LdapConfigurer extends PasswordManagerOption, NameOption {}

/** `auth.ldapAuthentication()` */
export class LdapConfigurer implements UserSource {
  readonly #settings: LdapSettings = { server: {}, schema: {}, comparison: {} }
  readonly #source = new ContextSourceConfigurer(this.#settings.server, this)
  readonly #calls: RepeatedCalls<LdapSettings>

  /** @internal */
  constructor (earlier?: LdapConfigurer) {
    this.#calls = earlier ? earlier.#calls : new RepeatedCalls(LDAP_SOURCES)
    this.#calls.add(this.#settings)
    Object.assign(this, passwordManagerOption(this.#settings), nameOption(this.#settings))
  }

  /** @internal */
  get sources (): readonly UserSource[] {
    return this.#calls.sources
  }

  /** Only a manager can look a user up without their password. */
  get users (): UserDetailsService | undefined {
    return this.sources.at(-1)?.users
  }

  get encoder (): PasswordEncoder | undefined {
    return this.sources.at(-1)?.encoder
  }

  /**
   * Call it after `contextSource()`.
   * Only a directory with a `managerDn` has one, which works once the manager is built.
   */
  getUserDetailsService (): UserDetailsService | undefined {
    return this.#calls.sourceOf(this.#settings).users
  }

  contextSource (): ContextSourceConfigurer<this>
  contextSource (given: LdapContextSourceOptions | Customizer<ContextSourceConfigurer<this>>): this
  contextSource (...given: [(LdapContextSourceOptions | Customizer<ContextSourceConfigurer<this>>)?]): unknown {
    if (given.length === 0) return this.#source
    if (typeof given[0] === 'function') return spellings('contextSource', this, () => this.#source)(given[0])
    this.#source.assign(given[0] as LdapContextSourceOptions)
    return this
  }

  /** Reads the password from the entry instead of binding. By default it is plain text in the attribute `password`. */
  readonly passwordCompare: Spellings<PasswordCompareConfigurer<this>, this> =
    spellings('passwordCompare', this, () => {
      this.#settings.defaultPasswordAttribute ??= 'password'
      return new PasswordCompareConfigurer(this.#settings.comparison, this)
    })

  /** Compares with the attribute `userPassword` instead of binding. */
  passwordEncoder (encoder: PasswordEncoder): this {
    this.#settings.defaultPasswordAttribute ??= 'userpassword'
    return this.passwordCompare().passwordEncoder(encoder).and()
  }

  /** Such as `uid={0},ou=people`. */
  userDnPatterns (...patterns: string[]): this {
    // Anything but a DN, such as a bare name, could be taken for a SASL mechanism or for another account.
    if (!expectTexts(patterns, 'userDnPatterns()').every((pattern) => /=.*\{0\}/.test(pattern))) {
      throw invalidOption(
        'A pattern of userDnPatterns() is not a DN with {0} in it.',
        'write it like uid={0},ou=people.'
      )
    }
    return this.#set({ userDnPatterns: patterns })
  }

  userSearchBase (base: string): this {
    return this.#set({ userSearchBase: textOrEmpty(base, 'userSearchBase') })
  }

  /** Such as `(uid={0})`. */
  userSearchFilter (filter: string): this {
    if (!expectText(filter, 'userSearchFilter').includes('{0}')) {
      throw invalidOption('userSearchFilter has no {0} for the username.', 'write it like (uid={0}).')
    }
    return this.#set({ userSearchFilter: filter })
  }

  groupSearchBase (base: string): this {
    return this.#set({ groupSearchBase: textOrEmpty(base, 'groupSearchBase') })
  }

  /** `{0}` is the user's DN, and `{1}` their name. */
  groupSearchFilter (filter: string): this {
    if (!/\{[01]\}/.test(expectText(filter, 'groupSearchFilter'))) {
      throw invalidOption(
        'groupSearchFilter has neither {0} nor {1}, so everyone would get the same groups.',
        'write it like (member={0}).'
      )
    }
    return this.#set({ groupSearchFilter: filter })
  }

  groupSearchSubtree (flag = true): this {
    return this.#set({ groupSearchSubtree: expectBoolean(flag, 'groupSearchSubtree') })
  }

  groupRoleAttribute (name: string): this {
    return this.#set({ groupRoleAttribute: expectText(name, 'groupRoleAttribute').toLowerCase() })
  }

  rolePrefix (prefix: string): this {
    return this.#set({ rolePrefix: textOrEmpty(prefix, 'rolePrefix') })
  }

  /** Takes the groups from the user's entry instead of a search. Only those below `groupSearchBase` count. */
  memberOf (attribute = 'memberOf'): this {
    return this.#set({ memberOf: expectText(attribute, 'The argument of memberOf()').toLowerCase() })
  }

  userDetailsContextMapper (mapper: LdapUserDetailsMapper): this {
    return this.#set({ mapper: expectFunction(mapper, 'The argument of userDetailsContextMapper()') })
  }

  configure (auth: ConfiguredSecurityBuilder<unknown>): Promise<void> {
    return this.#calls.configure(auth)
  }

  #set (changes: LdapSettings['schema']): this {
    Object.assign(this.#settings.schema, changes)
    return this
  }
}
