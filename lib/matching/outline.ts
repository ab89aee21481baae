// An outline is the fixed text of a pattern, with a gap wherever anything else may stand. A pattern has one for each
// of its alternatives, and whatever it matches contains all the fixed texts of at least one.

/** A control character. Taking a real one for a gap only loses a clue. */
export const GAP = '\x01'

/** The outlines of one part of a pattern. */
type Choice = readonly string[]

const MOST_COMBINATIONS = 32

const shortestText = (choice: Choice): number =>
  choice.reduce((least, outline) => Math.min(least, outline.replaceAll(GAP, '').length), Infinity)

/**
 * Alternatives multiply, so beyond a limit some choices become gaps. Those with the longest texts stay, and among
 * equals the later ones, since they are the likeliest to tell patterns apart.
 */
export function limitChoices (choices: readonly Choice[]): readonly Choice[] {
  if (choices.reduce((product, { length }) => product * length, 1) <= MOST_COMBINATIONS) return choices
  const ranked = choices
    .map((choice, index) => ({ choice, index, weight: shortestText(choice) }))
    .filter(({ choice }) => choice.length > 1)
    .sort((a, b) => b.weight - a.weight || b.index - a.index)
  const kept = [...choices]
  let combinations = 1
  for (const { choice, index } of ranked) {
    if (combinations === 1 || combinations * choice.length <= MOST_COMBINATIONS) combinations *= choice.length
    else kept[index] = [GAP]
  }
  return kept
}

export const joinOutlines = (choices: readonly Choice[]): string[] =>
  limitChoices(choices).reduce<string[]>(
    (starts, choice) => starts.flatMap((start) => choice.map((end) => start + end)),
    ['']
  )

const tokensWith = (characterClass: RegExp): RegExp => new RegExp(
  [
    /(?<opening>\((?:\?(?:[a-zA-Z-]*:|P?<\w+>|<?(?<look>[=!])))?)/,
    /(?<repeat>(?:[*+?]|\{\d+(?:,\d*)?\})\??)/,
    /(?<text>[^\\^$.|?*+()[\]{}\p{Cs}])|\\(?<escaped>[^\p{L}\p{N}\p{Cs}])|\[(?<single>[\w.-])\]/u,
    characterClass,
    /\\(?:[xupP]\{[\w=^]*\}|x\w{0,2}|u\w{0,4}|[cpP]\w?|\d+|k<\w+>|[^kQE])/,
    /[\^$.{}\]|)]/
  ].map(({ source }) => source).join('|'),
  'guy'
)

/** In JavaScript without the flag v, the first bare `]` ends a class. */
const FLAT = tokensWith(/\[(?:\\[^]|[^\\\]])*\]/)
/**
 * RE2 and the flag v differ on other brackets in a class, but both read `[:name:]` as one member. After a hyphen, its
 * bracket may be the end of a range.
 */
const NESTING = tokensWith(/\[(?:\^|(?!\^))(?:\\[^Q]|[^\\[\]]|(?<!-)\[:\^?[a-z]+:\])+\]/)

const TOKENS = { javascript: FLAT, unicodeSets: NESTING, re2: NESTING }

interface Group {
  /** `=` for a look-around that must match, and `!` for one that must not. */
  readonly look: string | undefined
  /** Of the alternatives that are complete. */
  readonly done: string[]
  /** Of the current alternative. A quantifier may yet follow the last. */
  atoms: Choice[]
}

const openGroup = (look?: string): Group => ({ look, done: [], atoms: [] })

function endAlternative (group: Group): string[] {
  for (const outline of joinOutlines(group.atoms)) group.done.push(outline)
  group.atoms = []
  return group.done
}

function closeGroup (group: Group): Choice {
  if (group.look === '!') return [GAP]
  // What a look-around sees is in the text too, though it may overlap its neighbours.
  return group.look ? endAlternative(group).map((outline) => GAP + outline + GAP) : endAlternative(group)
}

/** Gives nothing for an expression with a token that it does not know, which might change the meaning of the rest. */
export function outlinesOfRegex (expression: string, syntax: keyof typeof TOKENS): string[] | undefined {
  const source = expression.replace(/^\(\?[a-zA-Z-]+\)/, '')
  const outer: Group[] = []
  let group = openGroup()
  let length = 0
  for (const { 0: token, groups = {} } of source.matchAll(TOKENS[syntax])) {
    length += token.length
    if (groups.opening) {
      outer.push(group)
      group = openGroup(groups.look)
    } else if (token === ')') {
      const around = outer.pop()
      if (!around) return undefined
      around.atoms.push(closeGroup(group))
      group = around
    } else if (token === '|') {
      endAlternative(group)
    } else if (groups.repeat) {
      const atom = group.atoms.pop()
      if (!atom) return undefined
      group.atoms.push(/^(?:[*?]|\{0+\b)/.test(token) ? [GAP] : atom.map((outline) => outline + GAP))
    } else {
      group.atoms.push([groups.text ?? groups.escaped ?? groups.single ?? GAP])
    }
  }
  return length === source.length && outer.length === 0 ? endAlternative(group) : undefined
}
