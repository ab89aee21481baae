// A proof that is added to a login: the second factor of one that is held, or a step-up of one that is signed in.
import type { FastifyRequest } from 'fastify'
import type { Proofs, UserAuthentication } from '../../types/authentication.js'
import type { Mechanism } from '../../types/login.js'
import { endLogins } from '../accounts/manager.js'
import { type Provenance, provenanceOf, toAuthentication, vouch } from '../authentication/authentication.js'
import { secretsOf } from '../authentication/credentials.js'
import { combinedProofs, FIRST_FACTORS, provedNow } from '../authentication/factors.js'
import { badCredentials } from '../authentication/failures.js'
import type { Exchange } from '../chain/exchange.js'
import type { ProofCheck, Proved, StepUpProof } from '../chain/login-steps.js'
import type { WaitingLogin } from './held-login.js'
import { isStillSignedIn, watchRevocations } from './still-signed-in.js'
import type { Claim, Verifier } from './verifier.js'

/** In hooks and logs. */
export const STEP_UP: Mechanism = { name: 'stepUp', keeps: 'session' }

/** Any field may hold the proof. */
export const secretsOfRequest = ({ body, query }: FastifyRequest): string[] =>
  secretsOf({ kind: 'held', body: { ...Object(body) }, query: { ...Object(query) } })

/** A remembered user is that no longer once they have given what a login takes. */
const amountsToLogin = ({ factors, multiFactorAt }: Proofs): boolean =>
  multiFactorAt !== undefined || factors?.passkey !== undefined ||
  FIRST_FACTORS.some((factor) => factors?.[factor] !== undefined)

/** Gives the user with the proof, once the logins that it puts an end to are gone. */
async function withProof (
  exchange: Exchange,
  user: UserAuthentication,
  { proofs, endsOtherLoginsOf: account }: Proved
): Promise<UserAuthentication> {
  const proved = toAuthentication(user, {
    ...combinedProofs(user, proofs),
    rememberMe: user.rememberMe && !amountsToLogin(proofs)
  })
  if (!account) return proved
  for (const username of new Set([account.username, user.name])) {
    await endLogins(exchange.runtime, { source: account.source, username }, exchange.session?.storedId?.key)
  }
  // That revocation must not count against this login, but any other must.
  return await stillSignedIn(exchange, proved)
}

/** Refuses a user whose login has ended, and gives one whose login is not stored anew if it is revoked from now on. */
async function stillSignedIn (exchange: Exchange, user: UserAuthentication): Promise<UserAuthentication> {
  const confirm = await watchRevocations(exchange, user)
  if (!await isStillSignedIn(exchange, user)) throw badCredentials()
  const provenance = provenanceOf(user)
  return vouch(user, provenance && { ...provenance, confirm })
}

export const secondFactorClaim = (exchange: Exchange, held: WaitingLogin, check: ProofCheck): Claim => ({
  async verify () {
    const proved = await check()
    if (!await held.take()) throw badCredentials()
    const user = await withProof(exchange, held.authentication, proved)
    return vouch(user, { ...provenanceOf(user) as Provenance, hasPassedSecondFactor: true })
  }
})

export async function stepUpClaim (
  exchange: Exchange,
  kept: UserAuthentication,
  { password, check }: StepUpProof,
  verifier: Verifier
): Promise<Claim> {
  const user = await stillSignedIn(exchange, kept)
  const { chain, runtime: { sources } } = exchange
  const { lookupName: username = user.name, issuer } = provenanceOf(user) ?? {}
  const login = password && issuer === undefined
    ? await verifier.claimOf(exchange, STEP_UP, { kind: 'password', username, password: password.value })
    : undefined

  async function withPassword (claim: Claim): Promise<UserAuthentication> {
    const other = await claim.verify()
    // The password of a namesake proves nothing.
    const [own, others] = [user, other].map((each) => sources.originOfUser(each, chain?.source))
    if (other.name !== user.name || sources.areNamesakes(own, others)) throw badCredentials()
    return await withProof(exchange, user, { proofs: provedNow('password') })
  }

  async function verify (): Promise<UserAuthentication> {
    if (!login && (password ?? !check)) throw badCredentials()
    const proved = login ? await withPassword(login) : user
    return check ? await withProof(exchange, proved, await check()) : proved
  }
  return { guess: login?.guess, verify }
}
