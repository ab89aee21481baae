import type { Authentication, AuthenticationResult, Factor, Factors } from './authentication.js'
import type { Role } from './common.js'

/** `'depends'` is for what a path's parameters, a predicate or a custom check decides. */
export type Verdict = boolean | 'depends'

/** One method of one route. */
export interface AccessRow {
  readonly method: string
  readonly url: string
  /** Null outside every chain. */
  readonly chain: string | null
  /** Such as `hasRole(ADMIN)`. */
  readonly access: string
  /** Whether an anonymous visitor gets in. */
  readonly public: Verdict
  /** Whether the CSRF filter checks it. */
  readonly csrf: Verdict
}

export interface ExplainRequest {
  /** The default is GET. */
  readonly method?: string
  readonly url: string
  /** Left out for a stranger. */
  readonly authentication?: Authentication | null | undefined | (Omit<AuthenticationResult, 'factors'> & {
    readonly roles?: readonly Role[]
    /** Proofs that were given just now, or each with its time. By default there are none. */
    readonly factors?: readonly Factor[] | Factors | undefined
  })
  /** For predicates, checks and `hasIpAddress`. */
  readonly headers?: Readonly<Record<string, string>>
  readonly remoteAddress?: string
  readonly body?: unknown
}

export interface Explanation {
  readonly granted: boolean
  readonly chain: string | null
  /** The deciding rule, with the file and line that declared it. Null if there is none. */
  readonly rule: string | null
  readonly reason: string
  /** Set where the user lacks only a proof, and would be asked for it. */
  readonly needsStepUp?: true
}
