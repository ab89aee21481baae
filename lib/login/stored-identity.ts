// Who a stored login is, whether it is a session's or one that a gate holds, and whether they still are that.
import type { UserAuthentication } from '../../types/authentication.js'
import { authenticationOfUser, erased, provenanceOf } from '../authentication/authentication.js'
import { proofsIn } from '../authentication/factors.js'
import { statusFailure } from '../authentication/failures.js'
import type { SignOutReason } from '../authentication/observer.js'
import { passwordOf } from '../authentication/stored-password.js'
import { loadUser } from '../authentication/users/load-user.js'
import type { Runtime } from '../chain/runtime.js'
import { isUserService } from '../sessions/sources.js'
import type { LoginRecord } from '../stores/store.js'
import { frozenJson } from '../support/plain-data.js'

export type StoredIdentity = Pick<
  LoginRecord, 'authentication' | 'source' | 'users' | 'byPassword' | 'lookupName' | 'passwordStamp' | 'link'
>

/** `chain` vouches for a user whom no source that we know did. */
export function identityOf (user: UserAuthentication, chain: object, { sources, stamps }: Runtime): StoredIdentity {
  const { link, lookupName, storedPassword } = provenanceOf(user) ?? {}
  const { source, users, hasOwnUsers } = sources.originOfUser(user, chain)
  return {
    authentication: frozenJson(erased(user)),
    source: source as string,
    users,
    passwordStamp: users && stamps.of(storedPassword),
    ...hasOwnUsers && users === undefined && { byPassword: true },
    ...link && { link },
    ...lookupName && { lookupName }
  }
}

/** Loads the user again from the service that had them, or tells why they could not sign in now. */
export async function reloadUser (
  { authentication, ...stored }: StoredIdentity,
  { sources, stamps, inTime }: Runtime
): Promise<UserAuthentication | SignOutReason> {
  // Since the login, a new configuration may have dropped the service.
  const users = sources.find(stored.users)
  if (!isUserService(users)) return 'accountChanged'

  const { name, rememberMe, details } = authentication
  const lookupName = stored.lookupName ?? name
  const user = await loadUser(users, lookupName, inTime)
  if (user?.username !== name || statusFailure(user)) return 'accountChanged'
  if (!await stamps.holds(stored.passwordStamp, passwordOf(user))) return 'passwordChanged'

  const authorities = [...user.authorities, ...stored.link?.authorities ?? []]
  const kept = { rememberMe, details, authorities, ...proofsIn(authentication) }
  return erased(authenticationOfUser(user, users, kept, lookupName))
}
