import type {
  Authentication, AuthenticationResult, UserAuthentication, UserDetails, UserDetailsService
} from '../../types/authentication.js'
import { RequestError } from '../errors/refusals.js'
import { isThenable } from '../support/awaitable.js'
import { proofsIn } from './factors.js'
import { truthOf } from './flags.js'
import { passwordOf, withoutPassword } from './stored-password.js'

/** What ties a login to an identity provider's session and tokens. */
export interface ProviderLink {
  readonly source: string
  /** Set where the provider has an issuer for each tenant, within which alone `subject` and `sid` are unique. */
  readonly issuer?: string
  readonly subject: string
  readonly sid: string | undefined
  /** The id under which the tokens are stored. */
  readonly grant: string
  /** What the provider adds to a local account's authorities. */
  readonly authorities: readonly string[]
}

/** Where a browser was on its way to when it left for a provider. */
export interface Landing {
  readonly url: string | undefined
  /** It then goes there whatever the settings of the login say. */
  readonly isStepUp: boolean
  /** The same user has kept their session, so no success handler has anything to set up. */
  readonly goesOn: boolean
}

/** Who vouched for a user. It is kept beside the Authentication, where no log or session can pick it up. */
export interface Provenance {
  /** A user service, a provider or a foreign manager. */
  readonly source: object
  /** Where the user can be loaded again. */
  readonly users?: UserDetailsService | undefined
  /** The account as its service gave it, whose status the login pipeline checks. */
  readonly account?: UserDetails | undefined
  /** The source checked a password, and so has users of its own. */
  readonly byPassword?: boolean | undefined
  /** The name under which `users` found them, if that was not their username, as with a login by email. */
  readonly lookupName?: string | undefined
  /** Set if the name is this issuer's, and no local user's. */
  readonly issuer?: string | undefined
  readonly link?: ProviderLink | undefined
  readonly landing?: Landing | undefined
  /** Of a signed token: until when checking it again would give the same. */
  readonly validUntil?: number | undefined
  /** Equal for all logins by one remember-me cookie. */
  readonly device?: string | undefined
  /** What the first form of a login that was held said about remember-me. */
  readonly rememberMeChoice?: string | undefined
  /** A digest of what stays the same in the remember-me cookie that signed the user in. */
  readonly rememberedBy?: string | undefined
  /** The id of the passkey that was the first factor, which cannot be the second too. */
  readonly firstPasskey?: string | undefined
  /** Only the plugin's own checks set it. What `factors` claims lets nobody past the second factor. */
  readonly hasPassedSecondFactor?: boolean | undefined
  /** The record of the session's login, which a step-up goes on with. */
  readonly continues?: object | undefined
  /** Whether the proof still holds. It is asked once the login is stored, so that no revocation can slip in between. */
  readonly confirm?: (() => Promise<boolean>) | undefined
  /** The stored password at the time, by which a later change is noticed. */
  readonly storedPassword?: string | null | undefined
}

const provenances = new WeakMap<object, Provenance>()

export const provenanceOf = (result: object): Provenance | undefined => provenances.get(result)

export function vouch<T extends object> (result: T, provenance: Provenance | undefined): T {
  if (provenance) provenances.set(result, provenance)
  return result
}

/** A filter in plain JavaScript may give a numeric id. */
const isName = (name: unknown): boolean => typeof name === 'number' || (typeof name === 'string' && name !== '')

/** The application can put anything in `request.authentication`, so only what has a name counts. */
export const isSignedIn = (authentication: Authentication | null | undefined): authentication is UserAuthentication =>
  typeof authentication === 'object' && isName(authentication?.name) && authentication !== null &&
  !authentication.anonymous && !(authentication instanceof Error)

/** For what the application has put in `request.authentication`. */
export function expectAuthentication (value: unknown, setter: string): void {
  if (!value || isSignedIn(value as Authentication) || (value as Authentication).anonymous === true) return
  const isPromise = isThenable(value)
  // Nobody else waits for it, and its rejection would end the process.
  if (isPromise) value.then(undefined, () => {})
  const problem = isPromise ? 'a promise. Fix: await it.' : 'something that is no user. Fix: set { name, authorities }.'
  throw new RequestError(500, 'FST_SEC_INVALID_AUTHENTICATION', `${setter} set request.authentication to ${problem}`)
}

/** Completes and freezes what a provider gave. A malformed result throws, so that it can never pass as a user. */
export function toAuthentication (
  result: AuthenticationResult,
  overrides: Partial<AuthenticationResult> = {}
): UserAuthentication {
  const given = { ...pick(result), ...overrides }
  const { name, authorities = [], principal = name, rememberMe, details, credentials } = given
  // Both have a name, and a callback easily returns one by mistake.
  if (result instanceof Error || typeof result === 'function') throw new TypeError('An error or a function is no user')
  if (typeof name !== 'string' || name === '') throw new TypeError('An authentication needs a name')
  if ('anonymous' in result && result.anonymous) throw new TypeError('An anonymous authentication is no user')
  const authentication = {
    name,
    principal,
    authorities: authorityList(authorities),
    anonymous: false as const,
    rememberMe: Boolean(rememberMe) && truthOf(rememberMe) !== false,
    details: details ?? null,
    ...proofsIn(given),
    ...credentials !== undefined && { credentials }
  }
  return vouch(Object.freeze(authentication), provenanceOf(result))
}

// Read by name, since the result may be a class instance with getters.
function pick (result: AuthenticationResult): AuthenticationResult {
  const { name, authorities, principal, rememberMe, details, credentials } = result
  const { factors, multiFactorAt, undatedFactors } = result
  return { name, authorities, principal, rememberMe, details, credentials, factors, multiFactorAt, undatedFactors }
}

function authorityList (authorities: unknown): readonly string[] {
  if (Array.isArray(authorities) && authorities.every((each) => typeof each === 'string')) {
    return Object.freeze([...new Set(authorities)])
  }
  throw new TypeError('authorities must be an array of strings')
}

/** The same user, less the credentials and the principal's password. The user service's object is not touched. */
export function erased (authentication: UserAuthentication): UserAuthentication {
  const { principal } = authentication
  const hasPassword = typeof principal === 'object' && principal !== null && 'password' in principal
  if (!hasPassword && authentication.credentials === undefined) return authentication
  const stored = provenanceOf(authentication)?.storedPassword
  return toAuthentication(authentication, {
    credentials: undefined,
    principal: hasPassword ? withoutPassword(principal, stored) : principal
  })
}

/** The authentication of a user whom `users` has just given. It still holds the stored password. */
export function authenticationOfUser (
  user: UserDetails,
  users: UserDetailsService,
  extra: Partial<AuthenticationResult> = {},
  askedFor = user.username
): UserAuthentication {
  const lookupName = askedFor === user.username ? undefined : askedFor
  const authentication = toAuthentication({
    name: user.username,
    principal: user,
    authorities: user.authorities,
    ...extra
  })
  return vouch(authentication, { source: users, users, account: user, lookupName, storedPassword: passwordOf(user) })
}
