/** How many edits a misspelling of a name may be away from it. */
export const editsFor = (name: string): number => name.length > 6 ? 2 : 1

/** The known name that `name` is probably a misspelling of. */
export function nearMiss (name: string, known: readonly string[]): string | undefined {
  if (known.includes(name)) return undefined
  return known.find((candidate) => within(name.toLowerCase(), candidate.toLowerCase(), editsFor(candidate)))
}

/** Whether at most `edits` insertions, deletions, changes or swaps turn one text into the other. */
function within (a: string, b: string, edits: number): boolean {
  if (a === b) return true
  if (edits === 0 || Math.abs(a.length - b.length) > edits) return false
  if (a[0] === b[0]) return within(a.slice(1), b.slice(1), edits)
  const swapped = a[0] === b[1] && a[1] === b[0]
  return (
    within(a.slice(1), b, edits - 1) ||
    within(a, b.slice(1), edits - 1) ||
    within(a.slice(1), b.slice(1), edits - 1) ||
    (swapped && within(a.slice(2), b.slice(2), edits - 1))
  )
}
