import type { PasswordEncoder, UserDetailsPasswordManager } from '../../../../types/authentication.js'
import type { LdapTlsOptions, LdapUserDetailsMapper } from '../../../../types/ldap.js'

export interface Endpoint {
  readonly host: string
  readonly port: number
  readonly transport: 'clear' | 'ldaps' | 'startTls'
}

export interface Server {
  /** The replicas, in the order in which they are asked. */
  readonly endpoints: readonly Endpoint[]
  readonly base: string
  /** Of Active Directory, in lower case. */
  readonly domain: string | undefined
  readonly tlsOptions: LdapTlsOptions | undefined
  readonly timeoutMs: number
  readonly manager: { readonly dn: string, readonly password: string } | undefined
}

export interface Comparison {
  attribute: string
  /** Without one, the attribute holds plain text. */
  encoder?: PasswordEncoder | undefined
}

export interface Schema {
  userDnPatterns: readonly string[]
  userSearchBase: string
  userSearchFilter?: string
  groupSearchBase: string
  groupSearchFilter: string
  groupSearchSubtree: boolean
  groupRoleAttribute: string
  rolePrefix: string
  memberOf?: string
  comparison?: Comparison
  mapper?: LdapUserDetailsMapper
}

/** What one URL says. */
export interface Address {
  readonly isSecure: boolean
  readonly host: string
  readonly port: number
  readonly base: string
}

export interface ServerSettings {
  addresses?: readonly Address[]
  domain?: string
  managerDn?: string
  managerPassword?: string
  startTls?: boolean
  tlsOptions?: LdapTlsOptions
  timeoutSeconds?: number
}

/** What one call of `ldapAuthentication()` set, without defaults. */
export interface LdapSettings {
  name?: string | undefined
  readonly server: ServerSettings
  readonly schema: Partial<Omit<Schema, 'comparison'>>
  readonly comparison: Partial<Comparison>
  /** Set once passwords are compared. It depends on the method that asked for that first. */
  defaultPasswordAttribute?: string | undefined
  passwordManager?: UserDetailsPasswordManager
}
