// What lets the index rule a matcher out without asking it: texts that must occur at certain places of a subject.
import type { AntPattern } from './ant-pattern.js'
import type { Segment } from './ant-segment.js'
import { GAP, limitChoices } from './outline.js'
import { segmentsOf } from './routing.js'

/** Route matchers look at the URL of the route, and all others at the path. */
export type View = 'path' | 'route'

export interface Clue {
  readonly view: View
  /**
   * `segment` is all of the one at `index`, and `part` is some of it; a negative index counts from the end.
   * `inner` is in a segment of its own at any index, and `anywhere` is in the whole text.
   */
  readonly place: 'method' | 'kind' | 'segment' | 'part' | 'inner' | 'anywhere' | 'length'
  readonly index: number
  readonly text: string
}

/** A matcher can only take a subject that has all the clues of one of these lists. */
export type Clues = ReadonlyArray<readonly Clue[]>

/** Gives one form to all texts that a router or an expression may take for the same when it ignores case. */
export const fold = (text: string): string => text.toLowerCase().toUpperCase()

const clue = (view: View, place: Clue['place'], index: number, text: string): Clue => ({ view, place, index, text })

/** The matchers that can never be sure of a pattern, and those that cannot even be sure of a path. */
export const KINDS = { regex: 'r', predicate: 'p' } as const

export const kindClue = (kind: keyof typeof KINDS): Clue => clue('path', 'kind', 0, KINDS[kind])

export const methodClue = (method: string): Clue => clue('path', 'method', 0, `/${method}/`)

/** A last `*` may match no segment, and a last slash may stand before an empty parameter. */
export const ENDINGS = ['plain', 'star', 'slash', 'star or slash'] as const
export const MOST_SEGMENTS = 40

/** One character for each number of segments and ending, in ascending order. */
export const lengthCode = (segments: number, ending: typeof ENDINGS[number]): string =>
  String.fromCharCode(Math.min(Math.max(segments, 0), MOST_SEGMENTS) * ENDINGS.length + ENDINGS.indexOf(ending))

const textsOf = (outline: string): string[] => fold(outline).split(GAP).filter((text) => text !== '' && text !== '/')

export const cluesOfOutline = (outline: string, view: View): Clue[] =>
  textsOf(outline).map((text) => clue(view, 'anywhere', 0, text))

export const cluesOfPath = (path: string): Clue[] =>
  segmentsOf(path).map((text, index) => clue('path', 'segment', index, fold(`/${text}/`)))

/** `index` is missing for a segment that may stand anywhere. */
function cluesOfSegment (segment: Segment, outlines: readonly string[], index: number | undefined, view: View): Clues {
  return outlines.map((outline) =>
    textsOf(`/${outline}/`).map((text, order) => {
      if (index === undefined) return clue(view, order === 0 ? 'inner' : 'anywhere', 0, text)
      return clue(view, segment.literal === undefined ? 'part' : 'segment', index, text)
    })
  )
}

export function cluesOfAnt ({ tokens, ending }: AntPattern, view: View): Clues {
  const first = tokens.indexOf(null)
  const last = tokens.lastIndexOf(null)
  const indexOf = (index: number): number | undefined => {
    if (first < 0 || index < first) return index
    return index > last && ending !== 'slash' ? index - tokens.length : undefined
  }
  let clues: Clue[][] = [[]]
  for (const [index, outlines] of limitChoices(tokens.map((token) => token?.outlines ?? [GAP])).entries()) {
    const token = tokens[index]
    const choices = token ? cluesOfSegment(token, outlines, indexOf(index), view) : [[]]
    clues = clues.flatMap((start) => choices.map((end) => start.concat(end)))
  }
  const length = first < 0 ? [clue(view, 'length', 0, lengthCode(tokens.length, ending))] : []
  return clues.map((each) => each.concat(length))
}
