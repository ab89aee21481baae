// What `multiFactor`, `hasFactor` and `maxAgeSeconds` ask of a login.
import type { Factor, Proofs } from '../../types/authentication.js'
import { FACTORS, FIRST_FACTORS, SECOND_FACTORS } from '../authentication/factors.js'
import { expectBoolean, expectNumber, expectOneOf } from '../support/expect.js'

export const PROOF_MEMBERS = ['multiFactor', 'hasFactor', 'maxAgeSeconds'] as const

/** Plain data, since a session notes it while the user is asked. */
export interface ProofRule {
  readonly multiFactor?: boolean | undefined
  /** One of these must be there. */
  readonly oneOf?: readonly Factor[] | undefined
  readonly maxAgeSeconds?: number | undefined
  /** A provider that tells no time counts from when it answered. No rule of the application's has this. */
  readonly takesUndated?: boolean | undefined
}

/** A member that is present and undefined is an error, and never "no rule". */
export function proofRuleOf (declared: Record<string, unknown>, what: string): ProofRule | undefined {
  const multiFactor = 'multiFactor' in declared && expectBoolean(declared.multiFactor, `${what}: multiFactor`)
  const rule: ProofRule = {
    ...multiFactor && { multiFactor },
    ...'hasFactor' in declared && { oneOf: [expectOneOf(declared.hasFactor, FACTORS, `${what}: hasFactor`)] },
    ...'maxAgeSeconds' in declared && {
      maxAgeSeconds: expectNumber(declared.maxAgeSeconds, `${what}: maxAgeSeconds`, 1)
    }
  }
  return Object.keys(rule).length > 0 ? rule : undefined
}

export const describeProofRule = ({ multiFactor, oneOf, maxAgeSeconds }: ProofRule): string[] => [
  ...multiFactor ? ['multiFactor'] : [],
  ...oneOf ? [`hasFactor(${oneOf.join(', ')})`] : [],
  ...maxAgeSeconds === undefined ? [] : [`maxAgeSeconds(${maxAgeSeconds})`]
]

const isRecent = ({ maxAgeSeconds = Infinity }: ProofRule, time: number | undefined): boolean =>
  typeof time === 'number' && Date.now() - time <= maxAgeSeconds * 1000

function hasAny (rule: ProofRule, { factors, undatedFactors }: Proofs, wanted: readonly Factor[]): boolean {
  const doubted = rule.maxAgeSeconds === undefined || rule.takesUndated ? undefined : undatedFactors
  return wanted.some((factor) => isRecent(rule, factors?.[factor]) && !doubted?.includes(factor))
}

const hasTwo = (rule: ProofRule, proofs: Proofs): boolean =>
  isRecent(rule, proofs.multiFactorAt) || (hasAny(rule, proofs, FIRST_FACTORS) && hasAny(rule, proofs, SECOND_FACTORS))

export const isProved = (rule: ProofRule, proofs: Proofs): boolean =>
  hasAny(rule, proofs, rule.oneOf ?? FACTORS) && (!rule.multiFactor || hasTwo(rule, proofs))

/** The factors that would bring a login nearer to the rule. None if it is met. */
export function helpfulFactors (rule: ProofRule, proofs: Proofs): readonly Factor[] {
  if (rule.oneOf && !hasAny(rule, proofs, rule.oneOf)) return rule.oneOf
  if (isProved(rule, proofs)) return []
  if (!rule.multiFactor) return FACTORS
  const missing = [FIRST_FACTORS, SECOND_FACTORS].filter((kind) => !hasAny(rule, proofs, kind)).flat()
  // Either may count as two by itself.
  return [...new Set<Factor>([...missing, 'passkey', 'provider'])]
}
