// Between a passkey's account and the user as whom it signs in.
import type { UserDetailsService } from '../../../types/authentication.js'
import type { Account } from '../../accounts/accounts.js'
import { valueOf } from '../../accounts/facts.js'
import { type AccountSource, standsFor } from '../../accounts/sources.js'
import type { AccountKey } from '../../accounts/store/store.js'
import { provenanceOf } from '../../authentication/authentication.js'
import { type FoundUser, loadUser } from '../../authentication/users/load-user.js'
import type { Exchange } from '../../chain/exchange.js'
import type { FilterChain } from '../../chain/filter-chain.js'
import { type AccountOwner, noAccount } from '../../login/factor-changes.js'
import { isUserService } from '../../sessions/sources.js'

/** By this fact an account that has only passkeys is found under other spellings of its name. */
const PASSKEYS = 'passkeys'

interface PasskeysFact {
  /** For a service that finds users by something other than their username. */
  readonly lookupName?: string | undefined
}

export interface LocalUser extends FoundUser {
  readonly users: UserDetailsService
  readonly account: Account
}

export const isSameAccount = (one: AccountKey | undefined, other: AccountKey): boolean =>
  one?.source === other.source && one.username === other.username

/** One table may be declared on several chains, and a login counts where its own declaration is used. */
const serviceOf = (source: AccountSource, { holders }: FilterChain): UserDetailsService | undefined =>
  holders.map((holder) => holder.source).filter(isUserService).find((each) => standsFor(source, each)) ?? source.users

/** Finds nobody unless the account's own source is one of this chain's, and has the user. */
export async function localUserOf (
  { chain, runtime: { accounts, inTime } }: Exchange,
  owner: AccountKey,
  knownAs?: string
): Promise<LocalUser | undefined> {
  const source = chain && accounts.sourcesOf(chain).find(({ name }) => name === owner.source)
  const users = source && serviceOf(source, chain)
  if (!users) return undefined
  const account = await accounts.named(source, owner.username)
  if (!isSameAccount(account, owner)) return undefined

  const noted = valueOf<PasskeysFact>(account.facts.find(({ kind }) => kind === PASSKEYS))
  for (const lookupName of new Set([owner.username, knownAs ?? noted?.lookupName ?? owner.username])) {
    const user = await loadUser(users, lookupName, inTime)
    if (!user) continue
    // A lenient lookup may give someone else, who could neither see this passkey nor remove it.
    const theirs = user.username === owner.username ? account : await accounts.named(source, user.username)
    if (isSameAccount(theirs, owner) && theirs.standing === 'own') return { user, lookupName, users, account }
  }
  return undefined
}

/** A passkey signs in as the local user, so it is only for a login that surely is theirs. */
export async function expectLocalOwner (exchange: Exchange, { user, account }: AccountOwner): Promise<LocalUser> {
  // An application's repository keeps no word of the source.
  const { password, passkey } = user.factors ?? {}
  const hasOwnProof = exchange.chain?.policy.loginStorage === 'repository' && (password ?? passkey) !== undefined
  const isTheirs = account.standing === 'own' || (account.standing === 'assumed' && hasOwnProof)
  const local = isTheirs && await localUserOf(exchange, account, provenanceOf(user)?.lookupName)
  if (!local) throw noAccount()
  return local
}

/** Call it before a passkey is added. */
export function notePasskeysOf ({ runtime }: Exchange, { account, lookupName: name }: LocalUser): Promise<void> {
  const lookupName = name === account.username ? undefined : name
  return runtime.accounts.facts.change(account, PASSKEYS, (held: PasskeysFact | undefined) =>
    held && held.lookupName === lookupName ? { result: undefined } : { next: { lookupName }, result: undefined })
}
