import commonjs from '../support/commonjs.cjs'
import { GAP, joinOutlines, outlinesOfRegex } from './outline.js'
import { foldCase, type Routing } from './routing.js'

/** What stands between two slashes of an Ant pattern, other than `**`. */
export interface Segment {
  /** Set when only one text matches. */
  readonly literal: string | undefined
  /** Equal for segments that match the same texts, whatever their variables are called. */
  readonly shape: string
  /** Whether it consists of text and unconstrained wildcards alone. */
  readonly simple: boolean
  readonly outlines: readonly string[]
  matches (text: string): boolean
  variables (text: string): Array<[name: string, value: string]>
}

/** The shape of a segment that matches anything. A control character, so no text can pose as it. */
const ANYTHING = GAP

type Piece = { text: string } | { expression: string, name?: string | undefined }

const UNCONSTRAINED = '.*'
const PIECES = /\*+|\?|\{((?:\\.|\{[^{}]*\}|[^{}\\])+)\}|[^*?{}]+|[{}]/gsu

/** Many patterns have a segment such as `{id:\d+}` in common, and an expression is costly to compile and to keep. */
const parsed = new WeakMap<Routing, Map<string, Segment>>()

/** Throws a SyntaxError for a malformed variable. */
export function parseSegment (source: string, routing: Routing): Segment {
  const known = parsed.get(routing) ?? new Map<string, Segment>()
  const segment = known.get(source) ?? compileSegment(source, routing)
  parsed.set(routing, known.set(source, segment))
  return segment
}

function compileSegment (source: string, routing: Routing): Segment {
  const pieces = [...source.matchAll(PIECES)].map(([piece, variable]) => parsePiece(piece, variable, routing))
  const shape = pieces.map(shapeOf).join('')
  const simple = !shape.includes('\x02')
  const outlines = simple ? [shape] : outlinesOf(pieces)
  const [first] = pieces

  if (first && pieces.length === 1 && simple) {
    if ('text' in first) {
      const literal = first.text
      return { literal, shape, simple, outlines, matches: (text) => text === literal, variables: () => [] }
    }
    return {
      literal: undefined,
      shape,
      simple,
      outlines,
      matches: () => true,
      variables: (text) => (first.name ? [[first.name, text]] : [])
    }
  }

  // RE2 never backtracks, so no path can make a pattern slow, whatever expressions its variables have.
  const { RE2JS } = commonjs.loadRe2()
  const expression = pieces
    .map((piece, index) => ('text' in piece ? RE2JS.quote(piece.text) : `(?P<v${index}>${piece.expression})`))
    .join('')
  const regex = RE2JS.compile(expression, RE2JS.DOTALL | (routing.caseSensitive ? 0 : RE2JS.CASE_INSENSITIVE))
  return {
    literal: undefined,
    shape,
    simple,
    outlines,
    matches: (text) => regex.matches(text),
    variables (text) {
      const match = regex.matcher(regex.matches(text) ? text : foldCase(text, routing))
      match.matches()
      return pieces.flatMap((piece, index) =>
        'name' in piece && piece.name ? [[piece.name, match.group(`v${index}`) ?? '']] : []
      )
    }
  }
}

function outlinesOf (pieces: readonly Piece[]): string[] {
  const choices = pieces.map((piece) => 'text' in piece ? [piece.text] : outlinesOfRegex(piece.expression, 're2'))
  // An expression that is not understood might even reach beyond its variable.
  return choices.every((choice) => choice !== undefined) ? joinOutlines(choices) : [GAP]
}

function shapeOf (piece: Piece): string {
  if ('text' in piece) return piece.text
  return piece.expression === UNCONSTRAINED ? ANYTHING : `\x02${piece.expression}\x02`
}

function parsePiece (piece: string, variable: string | undefined, routing: Routing): Piece {
  if (piece === '{' || piece === '}') throw new SyntaxError('its braces do not pair up')
  if (piece === '?') return { expression: '.' }
  if (piece.startsWith('*')) return { expression: UNCONSTRAINED }
  if (variable === undefined) return { text: foldCase(piece, routing) }
  const [, name, expression = UNCONSTRAINED] = /^([\w-]+)(?::(.+))?$/s.exec(variable) ?? []
  if (name === undefined) throw new SyntaxError(`{${variable}} is not of the form {name} or {name:expression}`)
  return { name, expression }
}

/** Whether `wide` surely matches every text that `narrow` matches. */
export function segmentCovers (wide: Segment, narrow: Segment): boolean {
  if (narrow.literal !== undefined) return wide.matches(narrow.literal)
  if (wide.shape === narrow.shape) return true
  // Only a wildcard of `wide` can match the control characters that stand for the wildcards of `narrow`.
  // eslint-disable-next-line no-control-regex
  return wide.simple && wide.matches(narrow.shape.replace(/\x02[^\x02]*\x02/g, ANYTHING))
}
