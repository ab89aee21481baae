import type { UserDetails } from './authentication.js'
import type { Awaitable } from './common.js'
import type { ClaimsValidator } from './resource-server.js'

/** The principal of an OpenID login. Only issuer and subject together name a person. */
export interface OpenIdIdentity {
  /** The id given to `provider()`. */
  readonly provider: string
  /** With several tenants, that of the user's own. */
  readonly issuer: string
  readonly subject: string
  /** Missing unless the provider has verified it. */
  readonly email?: string
  /** Of the ID token and of UserInfo. */
  readonly claims: Readonly<Record<string, unknown>>
}

/** Gives a local username, a local user, or nothing to refuse the login. */
export type OpenIdUserMapper = (
  identity: OpenIdIdentity
) => Awaitable<string | Omit<UserDetails, 'password'> | null | undefined>

export interface OpenIdProviderOptions {
  issuer: string
  /** Where this server finds the metadata, if not under `issuer`. Tokens are still checked against `issuer`. */
  discoveryUri?: string | undefined
  /** Lets `discoveryUri` be plain HTTP. Whoever can change that traffic can sign in as anyone. */
  allowInsecureDiscoveryUri?: boolean
  /** The ids of the Entra ID tenants whose users may sign in. */
  tenants?: readonly string[]
  /** A check of the claims of the ID token and UserInfo, beside the configurer's. */
  validate?: ClaimsValidator
  clientId: string
  /** Left out for a public client. */
  clientSecret?: string | undefined
  /** `openid` is always asked for. */
  scope?: string | readonly string[]
  /** On the generated login page. The default is the id. */
  label?: string
  /** The default is Basic, unless the provider offers only the other. */
  clientAuthentication?: 'client_secret_basic' | 'client_secret_post'
  /** Further parameters of the authorization request, such as `prompt`. */
  parameters?: Readonly<Record<string, string>>
  /** Further values of `acr` that mean two factors. A step-up asks for them, the first by preference. */
  multiFactorAcr?: string | readonly string[]
  /** Whether UserInfo is asked. By default it is, if the scope may yield further claims. */
  userInfo?: boolean
  /** In place of the configurer's. */
  nameClaim?: string
  authoritiesClaim?: string | readonly string[]
}
