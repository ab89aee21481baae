import type { FastifyRequest } from 'fastify'
import type { Authentication } from '../../types/authentication.js'
import type { Authorize } from '../../types/authorization.js'
import { isSignedIn } from '../authentication/authentication.js'
import { AccessDeniedError, deniedToStranger } from '../errors/refusals.js'
import { expectFunction } from '../support/expect.js'
import { Hierarchy } from './hierarchy.js'
import { compileRequirement, type Requirement, satisfies } from './requirement.js'
import { scopes } from './scope.js'
import { proofsInTheWay, stepUpRequired } from './step-up.js'

const FLAT = new Hierarchy()

/**
 * The hierarchies of the running applications. Outside a request nothing says which one is meant, so all must agree.
 */
export const runningHierarchies = new Set<Hierarchy>()

let hasProofRules = false

/** Whether a function of this process is guarded by a rule that may ask for a step-up. */
export const securedMayAskForProof = (): boolean => hasProofRules

/** Guards a function with a rule like a route's `authorize`. The result is always async, since a `check` may be. */
export function secured<This, Given extends unknown[], Result> (
  rule: Authorize<FastifyRequest | undefined>, work: (this: This, ...given: Given) => Result
): (this: This, ...given: Given) => Promise<Awaited<Result>> {
  const compiled = new WeakMap<Hierarchy, Requirement>()
  function under (hierarchy: Hierarchy): Requirement {
    const requirement = compiled.get(hierarchy) ?? compileRequirement(rule, hierarchy, 'The rule of secured()')
    compiled.set(hierarchy, requirement)
    return requirement
  }
  // A wrong rule fails here, and not at the first call.
  const { proofs } = under(FLAT)
  hasProofRules ||= proofs !== undefined
  expectFunction(work, 'The second argument of secured()')

  return async function (...given): Promise<Awaited<Result>> {
    const scope = scopes.getStore()
    if (!scope) {
      throw new AccessDeniedError(
        'A secured function was called on behalf of nobody. Switch securityContext().asyncLocal() on, ' +
        'or call it within runAs().'
      )
    }
    const authentication = scope.authentication()
    const [first = FLAT, ...others] = scope.hierarchy ? [scope.hierarchy] : runningHierarchies
    const grants = async (user: Authentication | null): Promise<boolean> =>
      others.every((each) => under(each).holds(user)) && await satisfies(under(first), user, scope.request)
    if (await grants(authentication)) return await work.apply(this, given)

    const unmet = await proofsInTheWay(proofs, authentication, grants)
    if (unmet) throw stepUpRequired(unmet)
    throw scope.request && !isSignedIn(authentication) ? deniedToStranger() : new AccessDeniedError()
  }
}
