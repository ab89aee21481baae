import type { FastifyReply, FastifyRequest } from 'fastify'
import type {
  Authentication, AuthenticationResult, Credentials, UserAuthentication, UserDetailsService
} from './authentication.js'
import type { Awaitable, ErrorCode } from './common.js'
import type { ErrorHandler, Handler, LoginPageModel } from './http.js'

/** A list to which any configurer may add. Entries run in the order in which they were added. */
export interface Contributions<T> {
  add (entry: T): void
}

/** Who credentials belong to: the name of a local user, a user who is kept elsewhere, or nothing to refuse them. */
export type Verified = string | AuthenticationResult | null | undefined

/** Sends browsers to a login page, and brings them back afterwards. */
interface PageEntryPoint {
  readonly kind: 'page'
  /** A page of the application's. The default is the chain's login page. */
  readonly loginPage?: string | undefined
  /** Where browsers go in place of the page, such as straight to the only provider. */
  readonly shortcut?: string | undefined
}

/** Answers clients other than browsers in place, by default with 401. */
interface ChallengeEntryPoint {
  readonly kind: 'challenge'
  /** The `WWW-Authenticate` header. It is also sent when another mechanism's challenge answers. */
  readonly challenge?: string
  /** The same for a 403 to a request that the mechanism owns. */
  readonly deniedChallenge?: string
  readonly handler?: ErrorHandler | undefined
  /** Answers in place of `challenge` and `handler` when the mechanism owns the request. */
  readonly failureHandler?: ErrorHandler
  /** @internal The header for a request that the mechanism owns, and that lacks a proof. */
  readonly stepUpChallenge?: (demand: { multiFactor: boolean, maxAgeSeconds: number | undefined }) => string
}

/** How a mechanism asks an anonymous client to sign in. */
export type EntryPoint = PageEntryPoint | ChallengeEntryPoint

/** What a mechanism puts on the generated login page. */
export interface LoginOffer {
  /** A chain has one at most. */
  readonly form?: { readonly action: string, readonly usernameParameter: string, readonly passwordParameter: string }
  readonly rememberMeParameter?: string
  readonly links?: LoginPageModel['links']
  /** @internal */
  readonly passkeys?: { readonly action: string, readonly optionsUrl: string, readonly scriptUrl: string } | undefined
}

/** One way to sign in. Refusals, the login page, CSRF, start-up warnings and OpenAPI all follow this description. */
export interface Mechanism {
  /** In hooks and logs. */
  readonly name: string
  /** Whether a login lasts for the session, or for one request. */
  readonly keeps: 'session' | 'request'
  /** Its credentials may be passwords, so start-up warns if nothing throttles them. */
  readonly takesPassword?: boolean
  /** Has the throttle count failures of other kinds of credentials too, by their `username`. */
  readonly throttled?: boolean | undefined
  /** What its logins have proved, for `authentication.factors`. A password counts by itself. */
  readonly factor?: 'password' | 'oneTimeToken' | 'provider' | 'x509' | undefined
  readonly entryPoint?: EntryPoint | undefined
  readonly offer?: LoginOffer | undefined
  /** Its entry in OpenAPI's `securitySchemes`. */
  readonly scheme?: { readonly name: string, readonly definition: { type: string, [field: string]: unknown } }
  /** Has the users whom `verify` names. The default is the chain's default user service. */
  readonly users?: UserDetailsService | undefined
  /**
   * Whether the request carries this mechanism's credentials, which no browser may send by itself.
   * Its cookies then count for nothing, and it needs no CSRF token.
   */
  readonly owns?: (request: FastifyRequest) => boolean
  /** Checks credentials in place of the chain's manager. */
  readonly verify?: ((credentials: Credentials, request: FastifyRequest) => Awaitable<Verified>) | undefined
  /** Returns `authentication.details`. The default is `{ remoteAddress }`. */
  readonly details?: ((request: FastifyRequest) => Awaitable<unknown>) | undefined
  /** Serves `request.accessToken()`. It returns nothing for a login that is not its own. */
  readonly accessToken?: (request: FastifyRequest) => Awaitable<string | undefined>
  /** @internal Nobody asked to sign in. The user stays as they were given, and is offered no remember-me cookie. */
  readonly isAutomatic?: boolean
  /** @internal The application's code may never use it, so it says nothing about how people sign in. */
  readonly isProgrammatic?: boolean
  /** @internal Its user displaces whoever the browser's cookies name. */
  readonly displaces?: boolean
  /** @internal In place of the chain's. */
  readonly manager?: { attempt (credentials: Credentials): Promise<UserAuthentication> } | undefined
}

/** `http.mechanisms` */
export interface Mechanisms {
  /** Call it in `init`. It returns the mechanism, for `signIn`. */
  add (mechanism: Mechanism): Mechanism
}

/** A login on its way. It holds no secret. */
export interface LoginAttempt {
  readonly request: FastifyRequest
  readonly mechanism: Mechanism
  /** As it was claimed, if the credentials have one. */
  readonly username: string | undefined
}

export type LoginOutcome =
  | { readonly authentication: UserAuthentication, readonly error?: undefined }
  | { readonly authentication?: undefined, readonly error: Error & { readonly code: ErrorCode } }

/** Runs before credentials are checked, and throws to refuse them. A function that it returns gets the outcome. */
export type LoginGuard = (attempt: LoginAttempt) => Awaitable<void | ((outcome: LoginOutcome) => Awaitable<void>)>

/**
 * Runs once the user is known, and throws to refuse them. It holds the login by returning a handler, which answers
 * the request while nothing is granted. A login that nobody is there to go on with is refused instead.
 */
export type LoginGate = (
  authentication: UserAuthentication, attempt: LoginAttempt
) => Awaitable<void | Handler<UserAuthentication>>

/** Part of keeping a session's login. If it throws, the login is undone. A function that it returns undoes its part. */
export type SignInStep = (
  request: FastifyRequest, reply: FastifyReply, authentication: UserAuthentication
) => Awaitable<void | (() => Awaitable<void>)>

/** Runs before the session ends. It may say where a browser goes in place of the logout's success URL. */
export type SignOutStep = (
  request: FastifyRequest, reply: FastifyReply, authentication: Authentication | null
) => Awaitable<void | { readonly redirectTo: string | undefined }>

/** `http.login`: guards, verify, account status, gates, and then one all-or-nothing step that keeps the login. */
export interface LoginPipeline {
  readonly guards: Contributions<LoginGuard>
  readonly gates: Contributions<LoginGate>
  readonly afterSignIn: Contributions<SignInStep>
  readonly onSignOut: Contributions<SignOutStep>
  /** Takes credentials for the mechanism's `verify` or the chain's manager, or a function that does the checking. */
  signIn (
    request: FastifyRequest, mechanism: Mechanism, proof: Credentials | (() => Awaitable<Verified>)
  ): Promise<UserAuthentication>
  /** The user whose login this gate holds in the request's session, if any. */
  heldUser (request: FastifyRequest, gate: LoginGate): Promise<UserAuthentication | undefined>
  /** Goes on with that login if `check` returns true. Otherwise it stays held, and the throttle counts a failure. */
  resume (
    request: FastifyRequest, gate: LoginGate, check: (authentication: UserAuthentication) => Awaitable<boolean>
  ): Promise<UserAuthentication>
  /** Resolves to the URL that a step asked for, if any. */
  signOut (request: FastifyRequest): Promise<string | undefined>
}

/** A path that a feature answers, or sends people to. */
export interface Endpoint {
  /** What it is for, such as `magicLink`. */
  readonly role: string
  readonly methods: readonly string[]
  readonly path: string
  /** Lets anyone in. Otherwise the chain's rules decide. */
  readonly open?: boolean
  /** False for an endpoint that other servers call, with proof of their own. */
  readonly csrf?: boolean
  /** Keeps the query out of Fastify's request log. */
  readonly hasSecretQuery?: boolean
  /** A route's handler, for forms and JSON. Without it, the route is the application's to declare. */
  readonly handle?: (request: FastifyRequest, reply: FastifyReply) => unknown
  /** @internal Names it in errors, such as "login page". */
  readonly label?: string
  /** @internal Start-up goes on if another chain, or none, takes the path. */
  readonly isOptional?: boolean
  /** @internal A filter answers it, for anyone. */
  readonly isFiltered?: boolean
  /** @internal Though it is open, strangers are asked to sign in. */
  readonly needsLogin?: boolean
  /** @internal It answers what lies below its path, which is the parameter `*`, and not the path itself. */
  readonly isForSubpaths?: boolean
  /** @internal How to free the path. */
  readonly remedy?: string
}

/** `http.records()`: JSON values that expire, in the plugin's store. The store sees only a digest of an id. */
export interface ExpiringRecords<Value> {
  put (id: string, value: Value, seconds: number): Promise<void>
  get (id: string): Promise<Value | undefined>
  /** Removes the value. Only one caller gets it, however many processes race. */
  take (id: string): Promise<Value | undefined>
}
