// An outline is the fixed text of a pattern, with a gap wherever anything else may stand. A pattern has one for each
// of its alternatives, and whatever it matches contains all the fixed texts of at least one.

/** A control character. Taking a real one for a gap only loses a clue. */
export const GAP = '\x01'

/** Alternatives multiply, so beyond this number the next choice counts as a gap. */
const MOST_COMBINATIONS = 32

export const mayCombine = (left: readonly unknown[], right: readonly unknown[]): boolean =>
  left.length === 1 || right.length === 1 || left.length * right.length <= MOST_COMBINATIONS

export const joinOutlines = (left: readonly string[], right: readonly string[]): string[] =>
  left.flatMap((start) => mayCombine(left, right) ? right.map((end) => start + end) : start + GAP)

const TOKEN = new RegExp(
  [
    /(?<opening>\((?:\?(?:[a-zA-Z-]*:|P?<\w+>|(?<look><?[=!])))?)/,
    /(?<repeat>(?:[*+?]|\{\d+(?:,\d*)?\})\??)/,
    /(?<text>[^\\^$.|?*+()[\]{}\p{Cs}])|\\(?<escaped>[^\p{L}\p{N}\p{Cs}])|\[(?<single>[\w.-])\]/u,
    /(?<other>\[\^?(?:\\[^Q]|[^\\[\]^])(?:\\[^Q]|[^\\[\]])*\]|[\^$.{}\]])/,
    /(?<code>\\(?:[xupP]\{[\w=^]*\}|x\w{0,2}|u\w{0,4}|[cpP]\w?|\d+|[^kQE]))/,
    /[|)]/
  ].map(({ source }) => source).join('|'),
  'guy'
)

interface Group {
  readonly isLookAround: boolean
  /** Of the alternatives that are complete. */
  readonly done: string[]
  /** Of the current alternative, up to its last atom, which a quantifier may yet follow. */
  before: string[]
  atom: string[] | undefined
}

const openGroup = (isLookAround: boolean): Group => ({ isLookAround, done: [], before: [''], atom: undefined })

function append (group: Group, atom: string[] | undefined): void {
  if (group.atom) group.before = joinOutlines(group.before, group.atom)
  group.atom = atom
}

function endAlternative (group: Group): string[] {
  append(group, undefined)
  for (const outline of group.before) group.done.push(outline)
  group.before = ['']
  return group.done
}

/** Reads what the syntax of JavaScript and that of RE2 agree on, and gives nothing for an expression with more. */
export function outlinesOfRegex (expression: string): string[] | undefined {
  const source = expression.replace(/^\(\?[a-zA-Z-]+\)/, '')
  const outer: Group[] = []
  let group = openGroup(false)
  let length = 0
  for (const { 0: token, groups = {} } of source.matchAll(TOKEN)) {
    length += token.length
    if (groups.opening) {
      outer.push(group)
      group = openGroup(groups.look !== undefined)
    } else if (token === ')') {
      const around = outer.pop()
      if (!around) return undefined
      append(around, group.isLookAround ? [GAP] : endAlternative(group))
      group = around
    } else if (token === '|') {
      endAlternative(group)
    } else if (groups.repeat) {
      if (!group.atom) return undefined
      group.atom = /^(?:[*?]|\{0+\b)/.test(token) ? [GAP] : joinOutlines(group.atom, [GAP])
      append(group, undefined)
    } else {
      append(group, [groups.text ?? groups.escaped ?? groups.single ?? GAP])
    }
  }
  return length === source.length && outer.length === 0 ? endAlternative(group) : undefined
}
