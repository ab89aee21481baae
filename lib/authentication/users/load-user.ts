import type { UserDetails, UserDetailsService } from '../../../types/authentication.js'
import { redact } from '../../errors/redact.js'
import { AuthenticationError, unavailable } from '../../errors/refusals.js'
import { expectMethods } from '../../support/expect.js'

export const expectUserService = (service: UserDetailsService): UserDetailsService => expectMethods(service, ['loadUserByUsername'], 'A user service')

/** Asks a user service. A fault, or an answer of the wrong shape, is an outage and never "no such user". */
export async function loadUser (users: UserDetailsService, username: string): Promise<UserDetails | undefined> {
  try {
    const user = await users.loadUserByUsername(username)
    if (!user) return undefined
    const hasAuthorities = Array.isArray(user.authorities) && user.authorities.every((each) => typeof each === 'string')
    if (typeof user.username === 'string' && user.username !== '' && hasAuthorities) return user
    throw new TypeError('loadUserByUsername() must give { username, password, authorities }, where authorities is an array of strings')
  } catch (error) {
    if (error instanceof AuthenticationError) return undefined
    throw unavailable('FST_SEC_AUTHENTICATION_UNAVAILABLE', redact(error))
  }
}
