import type { PasswordEncoder, UserDetailsService } from '../../../../types/authentication.js'
import type { LdapContextSourceOptions, LdapUserDetailsMapper } from '../../../../types/ldap.js'
import type { ConfiguredSecurityBuilder } from '../../../builder/configured-security-builder.js'
import { spellings, type Customizer, type Spellings } from '../../../builder/configurer.js'
import { invalidOption } from '../../../errors/configuration.js'
import { expectBoolean, expectFunction, expectText, expectTexts } from '../../../support/expect.js'
import { optionalPeer } from '../../../support/optional-peer.js'
import { USER_SOURCES, type UserSource } from '../user-source.js'
import { connector } from './connection.js'
import { ContextSourceConfigurer } from './context-source.js'
import { Directory } from './directory.js'
import { fillFilter } from './names.js'
import { comparer, PasswordCompareConfigurer } from './password-compare.js'
import { ldapProvider } from './provider.js'
import type { Schema } from './settings.js'

const textOrEmpty = (value: string, what: string): string => value === '' ? value : expectText(value, what)

/** `auth.ldapAuthentication()` */
export class LdapConfigurer implements UserSource {
  readonly #source = new ContextSourceConfigurer(this)
  readonly #schema: Schema = {
    userDnPatterns: [],
    userSearchBase: '',
    groupSearchBase: '',
    groupSearchFilter: '(uniqueMember={0})',
    groupSearchSubtree: false,
    groupRoleAttribute: 'cn',
    rolePrefix: 'ROLE_'
  }

  #directory: Directory | undefined
  readonly #users: UserDetailsService = {
    loadUserByUsername: async (username) => {
      if (!this.#directory) throw new Error('The directory was asked for a user before the manager was built')
      return (await this.#directory.lookUp(username))?.user
    }
  }

  /** Only a manager can look a user up without their password. */
  get users (): UserDetailsService | undefined {
    return this.#source.hasManager ? this.#users : undefined
  }

  get encoder (): PasswordEncoder | undefined {
    return this.#schema.comparison?.encoder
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
    spellings('passwordCompare', this, () => new PasswordCompareConfigurer(this.#schema.comparison ??= { attribute: 'password' }, this))

  /** Compares with the attribute `userPassword` instead of binding. */
  passwordEncoder (encoder: PasswordEncoder): this {
    this.#schema.comparison ??= { attribute: 'userpassword' }
    return this.passwordCompare().passwordEncoder(encoder).and()
  }

  /** Such as `uid={0},ou=people`. */
  userDnPatterns (...patterns: string[]): this {
    // Anything but a DN, such as a bare name, could be taken for a SASL mechanism or for another account.
    if (!expectTexts(patterns, 'userDnPatterns()').every((pattern) => /=.*\{0\}/.test(pattern))) {
      throw invalidOption('A pattern of userDnPatterns() is not a DN with {0} in it.', 'write it like uid={0},ou=people.')
    }
    return this.#set({ userDnPatterns: patterns })
  }

  userSearchBase (base: string): this {
    return this.#set({ userSearchBase: textOrEmpty(base, 'userSearchBase') })
  }

  /** Such as `(uid={0})`. */
  userSearchFilter (filter: string): this {
    if (!expectText(filter, 'userSearchFilter').includes('{0}')) throw invalidOption('userSearchFilter has no {0} for the username.', 'write it like (uid={0}).')
    return this.#set({ userSearchFilter: filter })
  }

  groupSearchBase (base: string): this {
    return this.#set({ groupSearchBase: textOrEmpty(base, 'groupSearchBase') })
  }

  /** `{0}` is the user's DN, and `{1}` their name. */
  groupSearchFilter (filter: string): this {
    if (!/\{[01]\}/.test(expectText(filter, 'groupSearchFilter'))) {
      throw invalidOption('groupSearchFilter has neither {0} nor {1}, so everyone would get the same groups.', 'write it like (member={0}).')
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

  async configure (auth: ConfiguredSecurityBuilder<unknown>): Promise<void> {
    const server = this.#source.complete()
    const schema = { ...this.#schema }
    if (schema.userDnPatterns.length === 0 && schema.userSearchFilter === undefined) {
      throw invalidOption('ldapAuthentication() cannot find users.', 'add userDnPatterns(\'uid={0},ou=people\') or userSearchFilter(\'(uid={0})\').')
    }
    const { Client, FilterParser } = await optionalPeer('ldapts', 'ldapAuthentication()', () => import('ldapts'))
    for (const name of ['userSearchFilter', 'groupSearchFilter'] as const) {
      try {
        if (schema[name] !== undefined) FilterParser.parseString(fillFilter(schema[name], 'dn', 'name'))
      } catch {
        throw invalidOption(`${name} is not an LDAP filter.`, 'check its parentheses and escapes.')
      }
    }

    this.#directory = new Directory(connector(Client, server), server, schema, schema.comparison && await comparer(schema.comparison))
    const provider = auth.postProcess(ldapProvider(this.#directory, this.users))
    auth.getSharedObject(USER_SOURCES).set(this, { provider, source: this.users ?? provider })
  }

  #set (settings: Partial<Schema>): this {
    Object.assign(this.#schema, settings)
    return this
  }
}
