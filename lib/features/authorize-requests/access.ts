import type { Authentication } from '../../../types/authentication.js'
import type { AccessCheck } from '../../../types/authorization.js'
import type { Awaitable } from '../../../types/common.js'
import { type Condition, runCheck } from '../../authorization/conditions.js'
import { addressList } from '../../support/addresses.js'
import { expectFunction } from '../../support/expect.js'
import { hasUntrustedProxy } from '../../web/firewall/proxies.js'
import type { Matcher } from '../../web/matchers/matcher.js'
import type { Target } from '../../web/matchers/target.js'

/** What a URL rule asks of the requests that it matches. */
export interface Access {
  readonly description: string
  /** Set when the authentication alone decides. */
  readonly condition?: Condition
  grants (authentication: Authentication | null, target: Target, matcher: Matcher): Awaitable<boolean>
}

export const conditionAccess = (condition: Condition): Access => ({ description: condition.description, condition, grants: condition.holds })

export function ipAccess (addresses: string[]): Access {
  const includes = addressList(addresses, 'hasIpAddress()')
  return {
    description: `hasIpAddress(${addresses.join(', ')})`,
    // Behind an untrusted proxy every visitor has the proxy's address, which is often a private one.
    grants: (_authentication, { request }) => !hasUntrustedProxy(request) && includes(request.ip)
  }
}

export function checkAccess (check: AccessCheck): Access {
  expectFunction(check, 'The argument of access()')
  return {
    description: 'access(check)',
    grants: (authentication, { request, path, comparable }, { ant }) => runCheck(() => check(authentication, request, ant?.variables(path, comparable) ?? {}))
  }
}
