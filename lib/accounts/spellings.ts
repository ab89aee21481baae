// A source may give a name back as it was typed, and `ALICE` must not get past the second factor of `alice`.
import type { UserDetailsService } from '../../types/authentication.js'
import { passwordOf } from '../authentication/stored-password.js'
import { loadUser } from '../authentication/users/load-user.js'
import type { InTime } from '../support/time-limit.js'

const capitalized = (name: string): string => name.slice(0, 1).toUpperCase() + name.slice(1).toLowerCase()

/** Whether two spellings of a name are one user's. Undefined where the source cannot tell. */
export async function isSameUser (
  users: UserDetailsService | undefined,
  [name, spelling]: readonly [string, string],
  inTime: InTime
): Promise<boolean | undefined> {
  if (!users) return undefined
  const [one, other] = await Promise.all([name, spelling].map((each) => loadUser(users, each, inTime)))
  if (!one || !other) return false
  if (one.username === other.username) return true
  if (passwordOf(one) !== passwordOf(other)) return false
  // Two users may share a password, but only a source that ignores spelling finds it under a third.
  const third = [name.toUpperCase(), name.toLowerCase(), capitalized(name)]
    .find((each) => each !== name && each !== spelling)
  if (third === undefined) return undefined
  const echo = await loadUser(users, third, inTime)
  return echo ? passwordOf(echo) === passwordOf(one) : false
}
