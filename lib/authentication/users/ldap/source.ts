import { isDeepStrictEqual } from 'node:util'
import type { Client as LdapClient } from 'ldapts'
import type {
  AuthenticationProvider, Credentials, PasswordCredentials, PasswordEncoder, UserAuthentication, UserDetailsService
} from '../../../../types/authentication.js'
import type { ConfiguredSecurityBuilder } from '../../../builder/configured-security-builder.js'
import { invalidOption } from '../../../errors/configuration.js'
import { optionalPeer } from '../../../support/optional-peer.js'
import { describeData } from '../../../support/same-data.js'
import { type InTime, withOwnTimeLimit } from '../../../support/time-limit.js'
import { mayCheckPassword } from '../../account-limit.js'
import { authenticationOfUser, toAuthentication } from '../../authentication.js'
import { badCredentials, statusFailure } from '../../failures.js'
import { type AuthenticationObserver, OBSERVER } from '../../observer.js'
import type { Declaration } from '../../provider-manager.js'
import { type BuildableSource, conflict, type SourceKind } from '../repeated-calls.js'
import { upgradePassword, type Upgrading } from '../upgrade.js'
import { USER_SOURCES } from '../user-source.js'
import { type Connector, connector } from './connection.js'
import { serverOf } from './context-source.js'
import { Directory } from './directory.js'
import { fillFilter } from './names.js'
import { comparer } from './password-compare.js'
import { failOver } from './replicas.js'
import { directoryName, shareServer } from './same-directory.js'
import type { LdapSettings, Schema, Server } from './settings.js'

/** With `users`, the login is one that can be loaded again. `source` gives the object under which it is registered. */
const ldapProvider = (
  directory: Directory, users: UserDetailsService | undefined, source: () => object, upgrading: Upgrading | undefined
): AuthenticationProvider => ({
  supports: (credentials: Credentials): boolean => credentials.kind === 'password',

  async authenticate (credentials: Credentials): Promise<UserAuthentication> {
    const { username, password } = credentials as PasswordCredentials
    const found = await directory.login(username, password, (name) => mayCheckPassword(credentials, source(), name))
    if (!found) throw badCredentials()
    const { user, name, storedPassword = null } = found
    const failure = statusFailure(user)
    if (failure) throw failure
    if (upgrading) await upgradePassword({ ...user, password: storedPassword }, password, upgrading)
    return users
      ? authenticationOfUser(user, users, { credentials: password }, name)
      : toAuthentication({ name: user.username, principal: user, authorities: user.authorities, credentials: password })
  }
})

const DEFAULT_SCHEMA: Schema = {
  userDnPatterns: [],
  userSearchBase: '',
  groupSearchBase: '',
  groupSearchFilter: '(uniqueMember={0})',
  groupSearchSubtree: false,
  groupRoleAttribute: 'cn',
  rolePrefix: 'ROLE_'
}

const FINDERS = ['userDnPatterns', 'userSearchBase', 'userSearchFilter'] as const

const findsUsers = ({ server, schema }: LdapSettings): boolean =>
  server.domain !== undefined || schema.userDnPatterns !== undefined || schema.userSearchFilter !== undefined

/** Active Directory lists a user's groups in the entry, and keeps groups at any depth. */
const domainDefaults = ({ groupSearchFilter }: LdapSettings['schema']): Partial<Schema> =>
  groupSearchFilter === undefined ? { memberOf: 'memberof' } : { groupSearchSubtree: true }

function schemaOf (settings: LdapSettings, inTime: InTime): Schema {
  const { server, schema, comparison, defaultPasswordAttribute: attribute } = settings
  const { mapper } = schema
  return {
    ...DEFAULT_SCHEMA,
    ...server.domain !== undefined && domainDefaults(schema),
    ...schema,
    ...attribute !== undefined && { comparison: { attribute, ...comparison } },
    ...mapper && { mapper: (...given) => inTime('The userDetailsContextMapper', mapper(...given)) }
  }
}

function connectorOf (ldapClient: typeof LdapClient, server: Server, observer: AuthenticationObserver): Connector {
  const replicas = server.endpoints.map((endpoint) =>
    ({ name: `${endpoint.host}:${endpoint.port}`, connect: connector(ldapClient, server, endpoint) }))
  return failOver(replicas, server.manager, (name, reason) =>
    observer.warn('FST_SEC_REPLICA_DOWN', `The directory's replica ${name} failed, and is asked last: ${reason}`))
}

/** The users of one directory. */
class LdapSource implements BuildableSource<LdapSettings> {
  settings: LdapSettings
  #directory: Directory | undefined
  readonly #users: UserDetailsService = withOwnTimeLimit({
    loadUserByUsername: async (username) => {
      if (!this.#directory) throw new Error('The directory was asked for a user before the manager was built')
      return (await this.#directory.lookUp(username))?.user
    }
  })

  constructor (settings: LdapSettings) {
    this.settings = settings
  }

  /** Only a manager can look a user up without their password. */
  get users (): UserDetailsService | undefined {
    return this.settings.server.managerDn === undefined ? undefined : this.#users
  }

  get declared (): Declaration {
    return { name: this.settings.name }
  }

  get encoder (): PasswordEncoder | undefined {
    return this.settings.comparison.encoder
  }

  async configure (auth: ConfiguredSecurityBuilder<unknown>): Promise<void> {
    const observer = auth.getSharedObject(OBSERVER)
    const { inTime } = observer
    const { passwordManager, comparison: { encoder } } = this.settings
    const server = serverOf(this.settings.server)
    const schema = schemaOf(this.settings, inTime)
    if (!findsUsers(this.settings)) {
      throw invalidOption('ldapAuthentication() cannot find users.',
        'add userDnPatterns(\'uid={0},ou=people\') or userSearchFilter(\'(uid={0})\'), ' +
        'or for Active Directory a domain in contextSource().')
    }
    if (server.domain !== undefined && (schema.userDnPatterns.length > 0 || schema.comparison)) {
      throw invalidOption('ldapAuthentication() has a domain, whose users are found by name and checked by a bind.',
        'remove userDnPatterns(), passwordCompare() and passwordEncoder(), or the domain.')
    }
    if (passwordManager && !encoder) {
      throw invalidOption('ldapAuthentication() has a password manager, but sees no hash that it could upgrade.',
        'remove userDetailsPasswordManager(), or compare passwords with passwordEncoder().')
    }
    const { Client, FilterParser } = await optionalPeer('ldapts', 'ldapAuthentication()')
    for (const name of ['userSearchFilter', 'groupSearchFilter'] as const) {
      try {
        if (schema[name] !== undefined) FilterParser.parseString(fillFilter(schema[name], 'dn', 'name'))
      } catch {
        throw invalidOption(`${name} is not an LDAP filter.`, 'check its parentheses and escapes.')
      }
    }

    const compare = schema.comparison && await comparer(schema.comparison, inTime)
    this.#directory = new Directory(connectorOf(Client, server, observer), server, schema, compare, observer)
    const own = ldapProvider(
      this.#directory,
      this.users,
      () => source,
      encoder && { encoder, passwordManager, observer }
    )
    const provider = withOwnTimeLimit(auth.postProcess(own))
    const source: object = this.users ?? provider
    describeData(source, [
      directoryName(observer, server),
      JSON.stringify([server.domain, ...FINDERS.map((name) => schema[name])])
    ])
    auth.getSharedObject(USER_SOURCES).set(this, { provider, source })
  }
}

const join = (source: LdapSettings, call: LdapSettings): LdapSettings => ({
  name: call.name ?? source.name,
  server: { ...source.server, ...call.server },
  schema: { ...source.schema, ...call.schema },
  comparison: { ...source.comparison, ...call.comparison },
  defaultPasswordAttribute: source.defaultPasswordAttribute ?? call.defaultPasswordAttribute,
  passwordManager: call.passwordManager ?? source.passwordManager
})

export const LDAP_SOURCES: SourceKind<LdapSettings> = {
  name: 'ldapAuthentication()',
  create: (settings) => new LdapSource(settings),
  join,
  isElsewhere: (source, { server }) => findsUsers(source) &&
    (conflict(source.server.addresses, server.addresses, shareServer) || conflict(source.server.domain, server.domain)),

  inherit (previous, source) {
    // A password manager writes to one directory.
    const { passwordManager, name } = source
    if (!findsUsers(source)) return { ...join(previous, source), passwordManager, name }
    // Passwords must not begin to travel in clear because a later call did not repeat startTls().
    const { startTls, tlsOptions } = previous.server
    const isUndecided = startTls && source.server.startTls === undefined &&
      !source.server.addresses?.every(({ isSecure }) => isSecure)
    return isUndecided ? { ...source, server: { startTls, ...tlsOptions && { tlsOptions }, ...source.server } } : source
  },

  replacesUsers: (source, call) => source.server.addresses !== undefined && call.server.addresses !== undefined &&
    FINDERS.some((name) => conflict(source.schema[name], call.schema[name], isDeepStrictEqual))
}
