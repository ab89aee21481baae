// Who may add or remove an authenticator app, recovery codes or a passkey.
import type { Factor } from '../../types/authentication.js'
import type { Account } from '../accounts/accounts.js'
import { isSignedIn } from '../authentication/authentication.js'
import { isProved, type ProofRule } from '../authorization/proof-rule.js'
import { stepUpRequired } from '../authorization/step-up.js'
import type { Exchange } from '../chain/exchange.js'
import { type Claimant, factorsOf } from '../chain/factor-registry.js'
import { AuthenticationError, RequestError } from '../errors/refusals.js'
import { signedInClaimant } from './kept-user.js'
import { destinationOf } from './second-factor.js'
import { isStillSignedIn } from './still-signed-in.js'

const FRESH_SECONDS = 300

export interface AccountOwner extends Claimant {
  readonly account: Account
}

/** An owner who has met the rule for changes. */
export interface ProvedOwner extends AccountOwner {
  /** The second factors that they had then. */
  readonly existing: readonly Factor[]
}

export const noAccount = (): RequestError => new RequestError(
  403,
  'FST_SEC_NO_ACCOUNT',
  'Second factors and passkeys cannot be changed with this kind of login.'
)

/** The signed-in user and their account. A stranger is asked to sign in. */
export async function accountOwner (exchange: Exchange): Promise<AccountOwner> {
  if (!isSignedIn(exchange.request.authentication)) throw new AuthenticationError()
  const { user, account } = await signedInClaimant(exchange) ?? {}
  if (!user || !account || account.standing === 'doubtful') throw noAccount()
  return { user, account }
}

/**
 * A recent login, and for a user who has second factors, a recent proof of one of them.
 * Some providers never tell when their user signed in, who could then add no first one.
 */
export const ruleForChanges = (existing: readonly Factor[]): ProofRule =>
  ({ maxAgeSeconds: FRESH_SECONDS, ...existing.length > 0 ? { oneOf: existing } : { takesUndated: true } })

/** Like `accountOwner`, but asks for a step-up where the rule is not met. A browser then comes back to `page`. */
export async function ownerWhoMayChange (exchange: Exchange, page: string): Promise<ProvedOwner> {
  const owner = await accountOwner(exchange)
  const existing = await factorsOf(exchange.runtime).availableTo(owner, exchange)
  // The last recovery code is gone once it is used, and its user is about to replace what they lost.
  const usedCode = existing.length > 0 && owner.user.factors?.recoveryCode !== undefined
  const rule = ruleForChanges(usedCode ? [...new Set<Factor>([...existing, 'recoveryCode'])] : existing)
  if (!isProved(rule, owner.user)) throw stepUpRequired([rule], page)
  // After the facts were read, so that they are not those of a change which has ended this login.
  if (!await isStillSignedIn(exchange, owner.user)) throw new AuthenticationError()
  return { ...owner, existing }
}

/**
 * Ask once a factor of these kinds is stored, and take it back unless this is true. Of two who add different kinds at
 * once, each of whom should have proved the other's, at least one then sees it.
 */
export async function mayKeepAdded (
  exchange: Exchange,
  { user, account, existing }: ProvedOwner,
  kinds: readonly Factor[]
): Promise<boolean> {
  const { runtime } = exchange
  const source = runtime.accounts.find(account.source)
  const current = source && await runtime.accounts.named(source, account.username)
  const now = await factorsOf(runtime).availableTo({ user, account: current }, exchange)
  const isFirst = existing.length === 0
  return (!isFirst || now.every((factor) => kinds.includes(factor))) && await isStillSignedIn(exchange, user)
}

/** Where a browser goes once it has added a factor: to the page that it was on its way to. It can be asked once. */
export async function destinationAfterChange (exchange: Exchange): Promise<string> {
  const { session } = exchange
  const wanted = session?.notes.afterEnrolment
  if (wanted !== undefined) session?.note({ afterEnrolment: undefined })
  return wanted ?? await destinationOf(exchange)
}
