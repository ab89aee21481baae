import type { Authentication } from '../../types/authentication.js'
import type { AccessRow, Verdict } from '../../types/report.js'
import { KEYWORDS } from '../authorization/conditions.js'
import { Hierarchy } from '../authorization/hierarchy.js'
import { compileRequirement, type Requirement } from '../authorization/requirement.js'
import type { Route } from '../chain/route.js'
import { endpointOf } from '../routes/endpoint-routes.js'
import { SAFE_METHODS } from '../sessions/csrf-token.js'
import type { Path, PathFinder } from './paths.js'

const SIGNED_IN = compileRequirement('authenticated', new Hierarchy(), 'An endpoint')

/** An endpoint that is declared late must say `permitAll`, and turns strangers away itself. */
const requirementOf = (route: Route): Requirement | undefined =>
  endpointOf(route)?.needsLogin && !route.requirement?.restricts ? SIGNED_IN : route.requirement

/** What all agree on. */
const common = (verdicts: readonly Verdict[]): Verdict =>
  verdicts.every((each) => each === verdicts[0]) ? (verdicts[0] ?? false) : 'depends'

function verdictOn (
  { chain, by, also = [] }: Path,
  requirement: Requirement | undefined,
  user: Authentication | undefined
): Verdict {
  // The firewall refuses a route with an option where no chain would enforce it.
  if (by === 'ignored' || by === 'outside') return !requirement?.restricts
  if (by === 'endpoint' || by === 'nothing') return by === 'endpoint'
  const authentication = user ?? chain?.policy.anonymous ?? null
  const ofRules = (by === 'route' ? also : [by, ...also]).map(({ access: { condition, precondition } }) =>
    precondition?.holds(authentication) === false ? false : condition?.holds(authentication) ?? 'depends'
  )
  if (ofRules.includes(false) || requirement?.holds(authentication) === false) return false
  return requirement?.check || ofRules.includes('depends') ? 'depends' : true
}

/** Whether the user, or else a stranger, gets in. */
export const verdictOf = (paths: readonly Path[], route: Route, user?: Authentication): Verdict =>
  common(paths.map((path) => verdictOn(path, requirementOf(route), user)))

function ownAccessOn ({ by }: Path, requirement: Requirement | undefined): string {
  if (by === 'nothing' || ((by === 'ignored' || by === 'outside') && requirement?.restricts)) return 'denyAll'
  if (by === 'route') return requirement?.description ?? ''
  if (typeof by === 'string') return { ignored: 'ignored', outside: 'unprotected', endpoint: 'permitAll' }[by]
  const { description, condition } = by.access
  if (!requirement?.restricts || condition === KEYWORDS.denyAll) return description
  const isImplied = condition === KEYWORDS.permitAll || (condition === KEYWORDS.authenticated && !requirement.opens) ||
    requirement.description.split(' and ').includes(description)
  return isImplied || requirement.description === 'denyAll'
    ? requirement.description
    : `${description} and ${requirement.description}`
}

function accessOn (path: Path, requirement: Requirement | undefined): string {
  const terms = new Set([ownAccessOn(path, requirement), ...path.also?.map(({ access }) => access.description) ?? []])
  return terms.has('denyAll')
    ? 'denyAll'
    : [...terms].filter((term) => term !== 'permitAll').join(' and ') || 'permitAll'
}

/** Such as `permitAll for /files/open/**; else authenticated`. */
function accessOf (paths: readonly Path[], route: Route): string {
  const texts = paths.map((path) => accessOn(path, requirementOf(route)))
  const last = texts.at(-1) ?? ''
  const special = texts
    .slice(0, texts.findLastIndex((text) => text !== last) + 1)
    .map((text, index) => `${text} for ${paths[index]?.when}`)
  return special.length === 0 ? last : `${special.join('; ')}; else ${last}`
}

function csrfOn (chain: Path['chain'], route: Route, method: string, finder: PathFinder): Verdict {
  const csrf = chain?.policy.csrf
  if (!csrf || SAFE_METHODS.has(method)) return false
  const reach = finder.reachOfAny(csrf.ignored, method, route.shape)
  return reach === 'maybe' ? 'depends' : reach === 'never'
}

export function rowOf (route: Route, method: string, paths: readonly Path[], finder: PathFinder): AccessRow {
  return {
    method,
    url: route.shape.url,
    chain: [...new Set(paths.flatMap(({ chain }) => chain?.name ?? []))].join(' or ') || null,
    access: accessOf(paths, route),
    public: verdictOf(paths, route),
    csrf: common([...new Set(paths.map(({ chain }) => chain))].map((chain) => csrfOn(chain, route, method, finder)))
  }
}
