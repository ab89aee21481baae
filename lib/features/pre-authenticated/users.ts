import type { UserAuthentication, UserDetailsService } from '../../../types/authentication.js'
import { authenticationOfUser, toAuthentication } from '../../authentication/authentication.js'
import { badCredentials } from '../../authentication/failures.js'
import { withRolePrefix } from '../../authentication/roles.js'
import { findActiveUser } from '../../authentication/users/load-user.js'
import type { InTime } from '../../support/time-limit.js'

export interface GatewayClaim {
  readonly name: string
  readonly roles: readonly string[]
}

export interface GatewayUserSettings {
  /** The authorities that the gateway may grant. */
  readonly mappable: ReadonlySet<string>
  /** Has every user, and adds to their authorities. */
  readonly users: UserDetailsService | undefined
  /** The chain's own users. They grant nothing here, but an account that is barred there stays barred. */
  readonly localUsers: UserDetailsService | undefined
  readonly inTime: InTime
}

export const gatewayUsers = ({ mappable, users, localUsers, inTime }: GatewayUserSettings) => async ({ name, roles }: GatewayClaim): Promise<UserAuthentication> => {
  const authorities = roles.map(withRolePrefix).filter((authority) => mappable.has(authority))
  if (!users) {
    if (localUsers) await findActiveUser(localUsers, name, inTime)
    return toAuthentication({ name, authorities, principal: { username: name, authorities } })
  }
  const { user } = await findActiveUser(users, name, inTime) ?? {}
  if (!user) throw badCredentials()
  return authenticationOfUser(user, users, { authorities: [...user.authorities, ...authorities] })
}
