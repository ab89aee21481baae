import type { Authentication } from '../../types/authentication.js'
import type { Awaitable } from '../../types/common.js'
import type { Matcher } from '../matching/matcher.js'
import type { Target } from '../matching/target.js'
import type { CallSite } from '../support/call-site.js'
import { type Condition, KEYWORDS } from './conditions.js'

/** What a URL rule asks of the requests that it matches. */
export interface Access {
  readonly description: string
  /** Set when the authentication alone decides. */
  readonly condition?: Condition
  /** What must hold before a check is asked. */
  readonly precondition?: Condition
  /** The proofs that it asks for. */
  readonly proofs?: Condition['proofs']
  grants (authentication: Authentication | null, target: Target, matcher: Matcher): Awaitable<boolean>
}

/** One pattern of a URL rule. Requests, the report and explanations are all judged by these. */
export interface Rule {
  readonly matcher: Matcher
  readonly access: Access
  /** Missing for a rule that the plugin adds by itself. */
  readonly site?: CallSite | undefined
}

export const restricts = ({ access }: Pick<Rule, 'access'>): boolean => access.condition !== KEYWORDS.permitAll
