import type { Awaitable, ErrorCode, Principal } from './common.js'

/** A kind of proof. */
export type Factor = 'password' | 'totp' | 'recoveryCode' | 'passkey' | 'oneTimeToken' | 'provider' | 'x509'

/** When each proof was given, in milliseconds since the epoch. */
export type Factors = Readonly<Partial<Record<Factor, number>>>

/** What a login has proved. */
export interface Proofs {
  /** On every authentication that the plugin makes. It is empty for a remembered login. */
  readonly factors?: Factors | undefined
  /** When one proof counted as two: a passkey verified its user, or a provider said that it had checked two. */
  readonly multiFactorAt?: number | undefined
  /** Factors that may be older than their time, since a provider did not say. `maxAgeSeconds` does not count them. */
  readonly undatedFactors?: readonly Factor[] | undefined
}

interface Identity extends Proofs {
  readonly name: string
  readonly authorities: readonly string[]
  /** True when a remember-me cookie, not a login, proved the identity. */
  readonly rememberMe: boolean
  /** Facts about the login. By default `{ remoteAddress }`. */
  readonly details: unknown
}

export interface UserAuthentication extends Identity {
  readonly anonymous: false
  readonly principal: Principal
  /** Present only under `eraseCredentials(false)`. */
  readonly credentials?: unknown
}

export interface AnonymousAuthentication extends Identity {
  readonly anonymous: true
  readonly principal: string
}

/** Who is behind a request. */
export type Authentication = UserAuthentication | AnonymousAuthentication

/** What a provider vouches for. The manager completes it to an Authentication. */
export interface AuthenticationResult extends Proofs {
  readonly name: string
  readonly authorities?: readonly string[]
  readonly principal?: unknown
  readonly details?: unknown
  readonly credentials?: unknown
  readonly rememberMe?: boolean
}

/** A claim of identity, not yet checked. Providers tell them apart by `kind`. */
export interface Credentials {
  readonly kind: string
  readonly details?: unknown
  readonly [field: string]: unknown
}

export interface PasswordCredentials extends Credentials {
  readonly kind: 'password'
  readonly username: string
  readonly password: string
}

export interface AuthenticationManager {
  /** Resolves to the user, or rejects with an error whose `code` says why not. */
  authenticate (credentials: Credentials): Promise<UserAuthentication>
}

export interface AuthenticationProvider {
  supports (credentials: Credentials): boolean
  /** Gives the user, gives nothing to leave it to the next provider, or throws an AuthenticationError. */
  authenticate (credentials: Credentials): Awaitable<AuthenticationResult | null | undefined>
}

export interface AuthenticationEventPublisher {
  publishAuthenticationSuccess (authentication: UserAuthentication): Awaitable<void>
  publishAuthenticationFailure(
    error: Error & { code: ErrorCode },
    attempt: { kind: string, username: string | undefined }
  ): Awaitable<void>
}

export interface UserDetails {
  readonly username: string
  /** The stored form, such as `{argon2}$argon2id$…`. Null for a user who has no password. */
  readonly password: string | null
  readonly authorities: readonly string[]
  readonly disabled?: boolean
  readonly accountLocked?: boolean
  readonly accountExpired?: boolean
  readonly credentialsExpired?: boolean
}

export interface UserDetailsPasswordManager {
  /** Stores a stronger hash of the password that `user` has just signed in with. */
  updatePassword (user: UserDetails, encoded: string): Awaitable<unknown>
}

export interface UserDetailsService<
  User extends UserDetails = UserDetails
> extends Partial<UserDetailsPasswordManager> {
  loadUserByUsername (username: string): Awaitable<User | null | undefined>
}

export interface PasswordEncoder {
  encode (raw: string): Awaitable<string>
  matches (raw: string, stored: string): Awaitable<boolean>
  needsUpgrade (stored: string): boolean
}
