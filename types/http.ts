import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Authentication, UserAuthentication } from './authentication.js'
import type { Awaitable, ErrorCode } from './common.js'

/** A Fastify hook: call `done`, or return a promise. */
export type FilterHook = (request: FastifyRequest, reply: FastifyReply, done: (error?: Error) => void) => unknown

export interface Filter {
  readonly name: string
  readonly onRequest?: FilterHook
  /** For a filter that must take a field out of the body before a schema sees it. */
  readonly preValidation?: FilterHook
  readonly preHandler?: FilterHook
  /** Runs just before each reply of the chain leaves, even if an earlier filter sent it. */
  readonly onSend?: FilterHook
}

export interface SecurityFilterChain {
  readonly name: string
  /** The filters' names, in the order in which they run. */
  readonly filters: readonly string[]
}

export type RequestPredicate = (request: FastifyRequest) => boolean

/** An Ant pattern or a predicate. */
export type RequestMatcher = string | RequestPredicate

/** Replies, or returns a payload, as a route's handler does. If it does neither, the default answer is sent. */
export type Handler<Subject> = (request: FastifyRequest, reply: FastifyReply, subject: Subject) => unknown

export type ErrorHandler = Handler<Error & { readonly code: ErrorCode }>

export type LogoutHandler = (
  request: FastifyRequest,
  reply: FastifyReply,
  authentication: Authentication | null
) => unknown

export interface CsrfToken {
  readonly token: string
  readonly headerName: string
  readonly parameterName: string
}

export interface LoginFailure {
  readonly code: ErrorCode
  /** Fit to show: it does not tell whether the account exists. */
  readonly message: string
}

export interface FirewallOptions {
  allowEncodedSlash?: boolean
  allowEncodedPercent?: boolean
  allowSemicolon?: boolean
  allowedMethods?: readonly string[]
}

/** Keeps a login from one request to the next. */
export interface SecurityContextRepository {
  load (request: FastifyRequest): Awaitable<Authentication | null | undefined>
  /** Called with the user at login, and with null at logout. */
  save (authentication: UserAuthentication | null, request: FastifyRequest, reply: FastifyReply): Awaitable<void>
}

/** Remembers where a visitor was going when they were sent to sign in. */
export interface RequestCache {
  saveRequest (request: FastifyRequest, reply: FastifyReply): Awaitable<void>
  /** The saved path and query. One that leads to another origin is ignored. */
  getRequest (request: FastifyRequest): Awaitable<string | undefined>
  removeRequest (request: FastifyRequest, reply: FastifyReply): Awaitable<void>
}

/** Prepares the session for a login, and may refuse it by throwing. The id is replaced whatever it does. */
export interface SessionStrategy {
  onAuthentication (authentication: UserAuthentication, request: FastifyRequest, reply: FastifyReply): Awaitable<void>
}

export interface RememberMeServices {
  /** The user whom the request's cookie proves, if any. */
  autoLogin (request: FastifyRequest, reply: FastifyReply): Awaitable<UserAuthentication | null | undefined>
  loginSuccess (request: FastifyRequest, reply: FastifyReply, authentication: UserAuthentication): Awaitable<void>
  loginFail (request: FastifyRequest, reply: FastifyReply): Awaitable<void>
  logout (request: FastifyRequest, reply: FastifyReply, authentication: Authentication | null): Awaitable<void>
}

export interface PortMapper {
  lookupHttpsPort (httpPort: number): number | undefined
  lookupHttpPort (httpsPort: number): number | undefined
}

export interface LoginPageModel {
  readonly form: {
    readonly action: string
    readonly usernameParameter: string
    readonly passwordParameter: string
    readonly rememberMeParameter: string | undefined
    /** What was typed for the login that has just failed. */
    readonly username?: string
  } | undefined
  /** Other ways to sign in, such as identity providers. */
  readonly links: ReadonlyArray<{ readonly label: string, readonly url: string }>
  /** Set with `webAuthn()`. */
  readonly passkeys?: {
    /** Takes the assertion. */
    readonly action: string
    /** Gives the request options to a POST. */
    readonly optionsUrl: string
    /** Serves the script of the generated pages. */
    readonly scriptUrl: string
    readonly rememberMeParameter: string | undefined
  }
  readonly csrf: CsrfToken | undefined
  /** Set if the visitor is signed in already, as after the Back button. */
  readonly signedIn?: { readonly name: string, readonly continueUrl: string }
  readonly message: { readonly kind: 'error' | 'notice', readonly text: string } | undefined
}

/** Draws the generated login page. It must escape the model's values. */
export interface LoginPageRenderer {
  render (model: LoginPageModel, request: FastifyRequest): Awaitable<string>
}

export interface SessionCookieOptions {
  path?: string
  domain?: string
  /** In milliseconds, counted from the moment the cookie is set. Without it, the cookie ends with the browser. */
  maxAge?: number
  httpOnly?: boolean
  secure?: boolean | 'auto'
  sameSite?: boolean | 'lax' | 'strict' | 'none'
  partitioned?: boolean
}

export interface SessionOptions {
  cookieName?: string
  cookie?: SessionCookieOptions
  /** Sets the cookie anew on each reply, so that `cookie.maxAge` counts from the last request. */
  rolling?: boolean
}
