import type {
  AuthenticationProvider, Credentials, PasswordCredentials, UserAuthentication, UserDetailsService
} from '../../../../types/authentication.js'
import { mayCheckPassword } from '../../account-gate.js'
import { authenticationOfUser, toAuthentication } from '../../authentication.js'
import { badCredentials, statusFailure } from '../../failures.js'
import type { Directory } from './directory.js'

/** With `users`, the login is one that can be loaded again. `source` gives the object under which it is registered. */
export const ldapProvider = (
  directory: Directory, users: UserDetailsService | undefined, source: () => object
): AuthenticationProvider => ({
  supports: (credentials: Credentials): boolean => credentials.kind === 'password',

  async authenticate (credentials: Credentials): Promise<UserAuthentication> {
    const { username, password } = credentials as PasswordCredentials
    const found = await directory.login(username, password, (name) => mayCheckPassword(credentials, source(), name))
    if (!found) throw badCredentials()
    const { user, name } = found
    const failure = statusFailure(user)
    if (failure) throw failure
    return users
      ? authenticationOfUser(user, users, { credentials: password }, name)
      : toAuthentication({ name: user.username, principal: user, authorities: user.authorities, credentials: password })
  }
})
