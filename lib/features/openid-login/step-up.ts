// Sends a signed-in user back to their provider for a newer or a stronger proof.
import type { UserAuthentication } from '../../../types/authentication.js'
import { provenanceOf, toAuthentication } from '../../authentication/authentication.js'
import { combinedProofs } from '../../authentication/factors.js'
import type { ProviderDemand } from '../../chain/factor-registry.js'
import { wordsOf } from '../../oauth/claims.js'
import type { ProviderSettings } from './options.js'

/** The application's own parameters, as far as they ask no less than the demand does. */
export function stepUpParameters (
  { parameters = {}, multiFactorAcr }: ProviderSettings,
  { maxAgeSeconds, multiFactor }: ProviderDemand
): Record<string, string> {
  const { prompt: ownPrompt, max_age: ownMaxAge, ...others } = parameters
  // Some providers take 0 for no limit, and others for one that no login can meet.
  const wanted = Math.min(Math.max(maxAgeSeconds, 1), Number.MAX_SAFE_INTEGER)
  // Entra ID takes one value only, and the application's `consent` may be what yields a refresh token.
  const kept = wordsOf(ownPrompt).filter((word) => word !== 'none').join(' ')
  const prompt = kept === '' && maxAgeSeconds === 0 ? 'login' : kept
  return {
    ...others,
    max_age: String(Number(ownMaxAge) < wanted ? ownMaxAge : wanted),
    ...prompt !== '' && { prompt },
    ...multiFactor && multiFactorAcr.length > 0 && { acr_values: multiFactorAcr.join(' ') }
  }
}

/** Both here and at the provider: `mapUser` may give two people one account, and one person two. */
export function isSamePerson (earlier: UserAuthentication, later: UserAuthentication): boolean {
  const [one, other] = [earlier, later].map((user) => provenanceOf(user)?.link)
  return earlier.name === later.name && one !== undefined && one.source === other?.source &&
    one.issuer === other.issuer && one.subject === other.subject
}

/** What the user had proved before still counts, each proof with its own time. */
export const withEarlierProofs = (earlier: UserAuthentication, later: UserAuthentication): UserAuthentication =>
  toAuthentication(later, combinedProofs(earlier, later))
