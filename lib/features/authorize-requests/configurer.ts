import type { AccessCheck, Requirements } from '../../../types/authorization.js'
import type { Authority, Role } from '../../../types/common.js'
import { type Condition, type Grant, grantCondition, KEYWORDS } from '../../authorization/conditions.js'
import type { Hierarchy } from '../../authorization/hierarchy.js'
import type { Access } from '../../authorization/rule.js'
import { RuleBook } from '../../authorization/rule-book.js'
import type { Applied } from '../../builder/configurer.js'
import type { ChainBuilder } from '../../chain/chain-builder.js'
import { invalidOption } from '../../errors/configuration.js'
import { type Selecting, selecting, type Selector } from '../../matching/selectors.js'
import { type CallSite, callSite } from '../../support/call-site.js'
import { isPlainObject } from '../../support/plain-data.js'
import { authorizationFilter } from './filter.js'
import { checkAccess, compileRules, conditionAccess, type Declaration, ipAccess, requirementAccess } from './rules.js'

/** What may be said about some requests. */
export interface AccessChoices<Next> {
  permitAll (): Next
  denyAll (): Next
  /** Only visitors who are not signed in. */
  anonymous (): Next
  authenticated (): Next
  /** Signed in, and not by a remember-me cookie. */
  fullyAuthenticated (): Next
  rememberMe (): Next
  hasRole (role: Role): Next
  hasAnyRole (...roles: Role[]): Next
  hasAuthority (authority: Authority): Next
  hasAnyAuthority (...authorities: Authority[]): Next
  /** Addresses, or ranges such as `10.0.0.0/8`. */
  hasIpAddress (...addresses: string[]): Next
  /** A check of your own, or an object like a route's `authorize`. */
  access (check: AccessCheck | Requirements): Next
}

export interface AuthorizeRequestsConfigurer<Builder>
  extends Selecting<AccessChoices<AuthorizeRequestsConfigurer<Builder> & Applied<Builder>>> {}

/** The URL rules. They are tried in order, and the first that matches decides. */
export class AuthorizeRequestsConfigurer<Builder> {
  /** @internal */
  readonly configuresLast = true
  readonly #declarations: Declaration[] = []
  readonly #siteOf: () => CallSite | undefined

  /** @internal */
  constructor (siteOf: () => CallSite | undefined = callSite) {
    this.#siteOf = siteOf
    Object.assign(this, selecting((selectors) => this.#declare(selectors)))
  }

  configure (http: ChainBuilder): void {
    const { policy, endpoints } = http.seams
    if (this.#declarations.some(({ access }) => access?.(policy.hierarchy).proofs)) endpoints.wake()
    const rules = new RuleBook(
      compileRules(this.#declarations, policy.open.seal(), policy.hierarchy, http.runtime.routing)
    )
    policy.decide('rules', rules)
    http.addFilter(authorizationFilter(rules))
  }

  #declare (selectors: Selector[]): AccessChoices<AuthorizeRequestsConfigurer<Builder>> {
    const declaration: Declaration = { selectors, site: this.#siteOf(), access: undefined }
    this.#declarations.push(declaration)
    return accessChoices((access) => {
      if (declaration.access) {
        throw invalidOption(
          'One rule was given two kinds of access.',
          "combine them in access(check), or use the route's authorize option."
        )
      }
      declaration.access = access
      return this
    })
  }
}

function accessChoices<Next> (choose: (access: (hierarchy: Hierarchy) => Access) => Next): AccessChoices<Next> {
  const fixed = (access: Access): Next => choose(() => access)
  const keyword = (condition: Condition) => (): Next => fixed(conditionAccess(condition))
  const grant = (name: Grant) => (...names: string[]): Next => {
    if (!name.startsWith('hasAny') && names.length > 1) {
      throw invalidOption(`${name}() takes one name.`, `use ${name.replace('has', 'hasAny')}().`)
    }
    const compile = grantCondition(name, names, `${name}()`)
    return choose((hierarchy) => conditionAccess(compile(hierarchy)))
  }
  return {
    permitAll: keyword(KEYWORDS.permitAll),
    denyAll: keyword(KEYWORDS.denyAll),
    anonymous: keyword(KEYWORDS.anonymous),
    authenticated: keyword(KEYWORDS.authenticated),
    fullyAuthenticated: keyword(KEYWORDS.fullyAuthenticated),
    rememberMe: keyword(KEYWORDS.rememberMe),
    hasRole: grant('hasRole'),
    hasAnyRole: grant('hasAnyRole'),
    hasAuthority: grant('hasAuthority'),
    hasAnyAuthority: grant('hasAnyAuthority'),
    hasIpAddress: (...addresses) => fixed(ipAccess(addresses)),
    access: (check) =>
      isPlainObject(check) ? choose(requirementAccess(check)) : fixed(checkAccess(check as AccessCheck))
  }
}
