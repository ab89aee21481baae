import type { UserDetails, UserDetailsService } from '../../../../types/authentication.js'
import type { Awaitable } from '../../../../types/common.js'

/** A change that has been checked, with the password in its stored form. */
export type StoredChanges = Partial<Omit<UserDetails, 'username'>>

/** Best as `find` gave it. */
export type Named = Pick<UserDetails, 'username'>

/** Users who can be written. Each method is one transaction. */
export interface UserTable extends UserDetailsService {
  /** Also finds a user who has no authorities, and so cannot sign in. */
  find (username: string): Awaitable<UserDetails | undefined>
  /** False if the name is taken. */
  insert (user: UserDetails): Awaitable<boolean>
  /** False if the user is gone, or no longer has `expectedPassword`. */
  update (user: Named, changes: StoredChanges, expectedPassword?: string): Awaitable<boolean>
  remove (user: Named): Awaitable<void>
}
