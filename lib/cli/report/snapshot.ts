import type { Verdict } from '../../../types/report.js'
import { toAuthentication } from '../../authentication/authentication.js'
import { provedForGood } from '../../report/given-proofs.js'
import type { Inspection } from '../../report/inspection.js'
import { type Change, changesBetween } from './compare.js'
import { namedBy, recorder, type SavedRow } from './record.js'

/** What the command shows of an application, as plain data. */
export interface Snapshot {
  /** Those that rules and routes name. */
  readonly authorities: readonly string[]
  /**
   * The verdicts are for a stranger, a user without authorities, and a user with each one of them.
   * The users have every proof, since one who lacks it is asked for it.
   */
  readonly routes: ReadonlyArray<{ readonly row: SavedRow, readonly verdicts: readonly Verdict[] }>
  readonly chains: ReadonlyArray<{
    readonly name: string
    readonly matchers: readonly string[]
    readonly filters: readonly string[]
  }>
  readonly findings: ReadonlyArray<{ readonly code: string, readonly message: string }>
  /** Since the saved report, if there is one. */
  readonly changes: readonly Change[]
}

export function snapshotOf (inspection: Inspection, saved: readonly SavedRow[] | undefined): Snapshot {
  const { proxy: { chains }, runtime } = inspection
  const record = recorder(inspection)
  const routes = inspection.routes().map((each) => ({ ...each, row: record(each) }))
  const authorities = [...new Set(routes.flatMap(namedBy))].sort()
  const users = [[], ...authorities.map((each) => [each])].map((held) =>
    toAuthentication({ name: 'user', authorities: held, ...provedForGood() })
  )
  return {
    authorities,
    routes: routes.map((each) => ({
      row: each.row,
      verdicts: [each.row.public, ...users.map((user) => each.verdictFor(user))]
    })),
    chains: chains.map(({ name, matchers, filters }) => ({
      name,
      filters,
      matchers: matchers.map(({ description }) => description)
    })),
    findings: runtime.events.findings,
    changes: saved
      ? changesBetween(saved, routes.map(({ row }) => row), {
          includes: (held, wanted) =>
            held === wanted ||
            chains.some(({ policy: { hierarchy } }) =>
              hierarchy.holds(toAuthentication({ name: 'user', authorities: [held] }), wanted)
            ),
          strangersHold: (wanted) =>
            chains.some(({ policy: { hierarchy, anonymous } }) => anonymous && hierarchy.holds(anonymous, wanted))
        })
      : []
  }
}
