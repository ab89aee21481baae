import type { FastifyInstance, LightMyRequestResponse } from 'fastify'
import type { Factor, Factors, UserAuthentication } from '../../types/authentication.js'
import type { Authority, Role } from '../../types/common.js'
import { erased, toAuthentication } from '../authentication/authentication.js'
import { roleAuthorities } from '../authentication/roles.js'
import { injectMarked } from '../chain/marked-requests.js'
import { givenFactors } from '../report/given-proofs.js'
import { installationsOf } from '../report/installations.js'
import { expectArray, expectBoolean, expectKeys, expectText } from '../support/expect.js'
import { prepare, type TestRequest } from './request.js'

export interface TestUser {
  readonly name: string
  readonly roles?: readonly Role[]
  readonly authorities?: readonly Authority[]
  /** The default is `{ username, authorities }`, as a user service gives. */
  readonly principal?: unknown
  /** As if a remember-me cookie had signed the user in. */
  readonly rememberMe?: boolean
  /** Proofs that were given just now, or each with its time. By default there are none. */
  readonly factors?: readonly Factor[] | Factors | undefined
}

function authenticationOf (user: TestUser): UserAuthentication {
  const { name, roles = [], authorities = [], principal, rememberMe = false, factors } =
    expectKeys(user, ['name', 'roles', 'authorities', 'principal', 'rememberMe', 'factors'], 'The user of injectAs()')
  const all = [
    ...(expectArray(roles, 'roles').length > 0 ? roleAuthorities(roles, 'roles') : []),
    ...expectArray(authorities, 'authorities')
  ]
  return erased(toAuthentication({
    name: expectText(name, 'The user\'s name'),
    authorities: all,
    principal: principal ?? { username: name, authorities: all },
    rememberMe: expectBoolean(rememberMe, 'rememberMe'),
    factors: givenFactors(factors)
  }))
}

/** Sends one request through the real chain as this user, who need not exist. No login is left behind. */
export async function injectAs (
  app: FastifyInstance,
  user: TestUser,
  request: TestRequest | string
): Promise<LightMyRequestResponse> {
  const { options, withToken } = prepare(request)
  await app.ready()
  // Only now, so that a slow start does not age the user's factors.
  const authentication = authenticationOf(user)
  installationsOf(app, 'injectAs()')
  return await injectMarked(app, options, { user: authentication, withToken })
}
