import type { Factor, Factors, Proofs } from '../../types/authentication.js'

/** What a login can begin with. No two of them add up to more than one. */
export const FIRST_FACTORS: readonly Factor[] = ['password', 'oneTimeToken', 'provider', 'x509']
export const SECOND_FACTORS: readonly Factor[] = ['totp', 'recoveryCode', 'passkey']
export const FACTORS: readonly Factor[] = [...FIRST_FACTORS, ...SECOND_FACTORS]

export const NO_FACTORS: Factors = Object.freeze({})

/** For `toAuthentication`, where it replaces whatever the user had. */
export const NO_PROOFS: Proofs = { factors: NO_FACTORS, multiFactorAt: undefined, undatedFactors: undefined }

export const provedNow = (factor: Factor): Proofs => ({ factors: { [factor]: Date.now() } })

/** An application's row may have fields of these names for purposes of its own, so all else is dropped. */
export function proofsIn ({ factors: given, multiFactorAt, undatedFactors }: Proofs): Proofs {
  const present = FACTORS.filter((factor) => Number.isFinite(given?.[factor]))
  if (present.length === 0) return { factors: NO_FACTORS }
  const undated = Array.isArray(undatedFactors) ? present.filter((factor) => undatedFactors.includes(factor)) : []
  return {
    factors: Object.freeze(Object.fromEntries(present.map((factor) => [factor, given?.[factor]]))),
    ...Number.isFinite(multiFactorAt) && { multiFactorAt },
    ...undated.length > 0 && { undatedFactors: Object.freeze(undated) }
  }
}

/** Both must be of one account. */
export function combinedProofs (earlier: Proofs, later: Proofs): Proofs {
  const stillUndated = earlier.undatedFactors?.filter((factor) => later.factors?.[factor] === undefined)
  return {
    factors: { ...earlier.factors, ...later.factors },
    multiFactorAt: later.multiFactorAt ?? earlier.multiFactorAt,
    undatedFactors: [...stillUndated ?? [], ...later.undatedFactors ?? []]
  }
}
