import type { UserAuthentication } from '../../types/authentication.js'
import { isSignedIn, provenanceOf, toAuthentication, vouch } from '../authentication/authentication.js'
import { combinedProofs } from '../authentication/factors.js'
import type { Exchange } from '../chain/exchange.js'
import type { Claimant } from '../chain/factor-registry.js'
import { isUserService, originOf } from '../sessions/sources.js'
import { accountOf } from '../stores/session-id.js'

/**
 * The request's user, if their login lasts beyond it and can so take a further proof.
 * What the login record knows of their source is theirs again.
 */
export function keptUser (exchange: Exchange): UserAuthentication | undefined {
  const { request: { authentication }, sessionUser, session, chain, runtime: { sources } } = exchange
  if (!isSignedIn(authentication) || exchange.owner) return undefined
  if (chain?.policy.loginStorage === 'repository') {
    const isOfRepository = authentication === exchange.accountedFor && exchange.attemptedBy?.keeps !== 'request'
    return isOfRepository ? authentication : undefined
  }

  const login = session?.stored?.login
  const source = sources.find(login?.source)
  if (!login || !source || !isSignedIn(sessionUser) || sessionUser.name !== authentication.name) return undefined
  const { byPassword, lookupName, link } = login
  const users = sources.find(login.users)
  return vouch(toAuthentication(sessionUser), {
    source,
    users: isUserService(users) ? users : undefined,
    issuer: login.account === accountOf(sessionUser.name) ? undefined : link?.issuer ?? login.source,
    byPassword,
    lookupName,
    link,
    continues: login
  })
}

/** That user, with their account. */
export async function signedInClaimant (exchange: Exchange): Promise<Claimant | undefined> {
  const { chain, runtime } = exchange
  const user = keptUser(exchange)
  if (!user || !chain) return undefined
  const account = await runtime.accounts.of(user, chain)
  return { user, account: account?.standing === 'ambiguous' ? undefined : account }
}

/** Ask before the step-up, which uses the note up. */
export const destinationAfterStepUp = ({ session, chain }: Exchange): string =>
  session?.notes.stepUp?.returnTo ?? chain?.answers.startPage ?? '/'

/** A certificate or a gateway names its user on every request. What that user's session has proved still counts. */
export function withProofsOfSession (exchange: Exchange, user: UserAuthentication): UserAuthentication {
  const { sessionUser, session, chain, runtime: { sources } } = exchange
  const login = session?.stored?.login
  if (!sessionUser || login?.account !== accountOf(user.name)) return user
  if (sources.areNamesakes(sources.originOfUser(user, chain?.source), originOf(login))) return user
  const provenance = { source: chain?.source ?? exchange, ...provenanceOf(user), hasPassedSecondFactor: true }
  return vouch(toAuthentication(user, combinedProofs(sessionUser, user)), provenance)
}
