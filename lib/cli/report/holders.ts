// Who holds the authorities that guard a route, then and now.
import type { NamedAuthority, SavedRow } from './record.js'
import type { Holders } from './strictness.js'

/** Today's hierarchy. It stands in for what a saved row does not record. */
export interface Authorities {
  includes (held: string, wanted: string): boolean
  strangersHold (authority: string): boolean
}

const recordOf = (row: SavedRow, authority: string): NamedAuthority | undefined =>
  row.authorities?.find(({ name }) => name === authority)

export function holdersBetween (before: SavedRow, now: SavedRow, known: Authorities): Holders {
  function included (held: string, wanted: string): boolean {
    const saved = recordOf(before, wanted)
    return held === wanted || (saved ? saved.includedIn.includes(held) : known.includes(held, wanted))
  }

  function strangersHeld (wanted: string): boolean {
    const saved = recordOf(before, wanted)
    return saved ? saved.anonymous === true : known.strangersHold(wanted)
  }

  return {
    strangersHold: (authority) => known.strangersHold(authority),
    heldBefore (authority, wanted) {
      const { includedIn = [], anonymous } = recordOf(now, authority) ?? {}
      if (anonymous && !wanted.some(strangersHeld)) return false
      return [authority, ...includedIn].every((held) => wanted.some((each) => included(held, each)))
    }
  }
}

const listOf = ({ includedIn, anonymous }: NamedAuthority): string =>
  [...includedIn.toSorted(), ...anonymous ? ['strangers'] : []].join(' ') || 'nothing'

export const holderDifferences = (before: SavedRow, now: SavedRow): string[] =>
  (now.authorities ?? []).flatMap((current) => {
    const [was, is] = [recordOf(before, current.name) ?? current, current].map(listOf)
    return was === is ? [] : [`${current.name} comes with: ${was} -> ${is}`]
  })
