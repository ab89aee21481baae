// A request's session is read before its body, which a client can send as slowly as it likes.
import type { UserAuthentication } from '../../types/authentication.js'
import { provenanceOf } from '../authentication/authentication.js'
import { statusFailure } from '../authentication/failures.js'
import { loadUser } from '../authentication/users/load-user.js'
import type { Exchange } from '../chain/exchange.js'
import { accountOf } from '../stores/session-id.js'
import type { LoginRecord } from '../stores/store.js'
import { reloadUser } from './stored-identity.js'

export const loginRecordOf = (user: UserAuthentication): LoginRecord | undefined =>
  provenanceOf(user)?.continues as LoginRecord | undefined

/** Whether the user could sign in now, and the request's session has not been ended since it was read. */
export async function isStillSignedIn (exchange: Exchange, user: UserAuthentication): Promise<boolean> {
  const { session, runtime } = exchange
  if (!await isActive(exchange, user)) return false
  const id = session?.storedId
  return !id || (await runtime.store.readSession(id.key))?.evicted === false
}

async function isActive ({ chain, runtime }: Exchange, user: UserAuthentication): Promise<boolean> {
  const login = loginRecordOf(user)
  if (login) return login.users === undefined || typeof await reloadUser(login, runtime) !== 'string'
  // An application's repository keeps no word of the source.
  const account = chain && await runtime.accounts.of(user, chain)
  const { users } = runtime.accounts.find(account?.standing === 'assumed' ? account.source : undefined) ?? {}
  const current = users && await loadUser(users, user.name, runtime.inTime)
  return !current || !statusFailure(current)
}

/** Gives a function that tells whether the user has not been signed out everywhere since this call. */
export async function watchRevocations (
  { runtime: { logins } }: Exchange,
  user: UserAuthentication
): Promise<() => Promise<boolean>> {
  const account = loginRecordOf(user)?.account ?? accountOf(user.name)
  const times = async (): Promise<string> =>
    String(await Promise.all([logins.revokedAt(user.name, provenanceOf(user)?.users), logins.heldEndedAt(account)]))
  const before = await times()
  return async () => await times() === before
}
