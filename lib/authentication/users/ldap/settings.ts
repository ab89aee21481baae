import type { PasswordEncoder } from '../../../../types/authentication.js'
import type { LdapTlsOptions, LdapUserDetailsMapper } from '../../../../types/ldap.js'

export interface Server {
  readonly host: string
  readonly port: number
  readonly base: string
  readonly transport: 'clear' | 'ldaps' | 'startTls'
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
