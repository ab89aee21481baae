import type { UserDetails, UserDetailsService } from '../../../types/authentication.js'
import { statusFailure } from '../failures.js'
import { loadUser } from './load-user.js'

/** Gives nothing for an unknown name, and throws for an account that is barred. */
export async function loadActiveUser (users: UserDetailsService, username: string): Promise<UserDetails | undefined> {
  const user = await loadUser(users, username)
  const failure = user && statusFailure(user)
  if (failure) throw failure
  return user
}
