// What decides who passes, but does not show in a row's text.
import type { AccessRow } from '../../../types/report.js'
import { type InspectedRoute, type Inspection, proofRulesOn, rulesOn } from '../../report/inspection.js'
import { PathFinder } from '../../report/paths.js'

export interface NamedAuthority {
  readonly name: string
  /** The authorities that include it by the role hierarchy, at any depth. */
  readonly includedIn: readonly string[]
  /** Set if strangers hold it, on a route that they can reach. */
  readonly anonymous?: true
}

/** A row as `--json` prints it. Version 0.1 saved none of these members. */
export interface SavedRow extends AccessRow {
  /** Those that guard the route, if any do. */
  readonly authorities?: readonly NamedAuthority[]
  /** Which requests need no CSRF token, where that depends. */
  readonly csrfIgnored?: readonly string[]
  /** In seconds, how old `multiFactor` or a named factor may be. The text does not tell whose age a rule limits. */
  readonly maxAges?: Readonly<Record<string, number>>
  /** Set on the endpoints of `multiFactor()`, by which its removal shows. */
  readonly feature?: string
}

const sorted = (names: readonly string[]): string[] => [...new Set(names)].sort()

export const MULTI_FACTOR = 'multiFactor'
const ROLES_OF_MULTI_FACTOR = ['secondFactor', 'totp', 'recoveryCodes']

export const namedBy = (inspected: InspectedRoute): string[] => sorted([
  ...inspected.route.requirement?.authorities ?? [],
  ...rulesOn(inspected).flatMap(({ access }) => (access.condition ?? access.precondition)?.authorities ?? [])
])

function maxAgesOf (inspected: InspectedRoute): Record<string, number> {
  const maxAges: Record<string, number> = {}
  for (const { multiFactor, oneOf = [], maxAgeSeconds } of proofRulesOn(inspected)) {
    if (maxAgeSeconds === undefined) continue
    for (const proof of multiFactor ? [MULTI_FACTOR, ...oneOf] : oneOf) {
      maxAges[proof] = Math.min(maxAges[proof] ?? Infinity, maxAgeSeconds)
    }
  }
  return maxAges
}

export function recorder ({ proxy, runtime }: Inspection): (route: InspectedRoute) => SavedRow {
  const { hierarchy } = proxy
  const finder = new PathFinder(proxy, runtime.routes.all)

  function authoritiesOf (inspected: InspectedRoute): NamedAuthority[] {
    // The application may have an older copy of the package.
    if (typeof hierarchy.including !== 'function') return []
    const { row, chains } = inspected
    const strangers = row.public === false ? [] : chains.flatMap(({ policy }) => policy.anonymous ?? [])
    return namedBy(inspected).map((name) => ({
      name,
      includedIn: sorted(hierarchy.including(name)),
      ...strangers.some((stranger) => hierarchy.holds(stranger, name)) && { anonymous: true }
    }))
  }

  const csrfIgnoredOf = ({ route, paths, row }: InspectedRoute): string[] => sorted(paths.flatMap(({ chain, when }) => {
    const reaching = chain?.policy.csrf?.ignored.filter(
      (each) => finder.reach(each, row.method, route.shape) !== 'never'
    )
    return reaching?.map(({ description }) => description) ?? [when || 'requests outside every chain']
  }))

  return (inspected) => {
    const { endpoint } = inspected
    const authorities = authoritiesOf(inspected)
    const maxAges = maxAgesOf(inspected)
    return {
      ...inspected.row,
      ...authorities.length > 0 && { authorities },
      ...inspected.row.csrf === 'depends' && { csrfIgnored: csrfIgnoredOf(inspected) },
      ...Object.keys(maxAges).length > 0 && { maxAges },
      ...endpoint?.isBuiltIn && ROLES_OF_MULTI_FACTOR.includes(endpoint.role) && { feature: MULTI_FACTOR }
    }
  }
}
