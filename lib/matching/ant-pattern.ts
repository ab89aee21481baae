import { ConfigurationError } from '../errors/configuration.js'
import { parseSegment, type Segment, segmentCovers } from './ant-segment.js'
import { ENCODED_SLASH, type Routing, segmentsOf, trimSlash } from './routing.js'

const ANY_DEPTH = null
type Token = Segment | typeof ANY_DEPTH

/** A slash within a variable's expression separates nothing. */
const SEGMENTS = /(?:\{(?:\\.|\{[^{}]*\}|[^{}\\])+\}|[^/])+/gsu

/** An Ant pattern with the meaning that Spring's AntPathMatcher gives it. Matching is linear in the path. */
export class AntPattern {
  /** Set when only one path matches. */
  readonly literal: string | undefined
  /** What each segment before the first `**` must be, where that is one fixed text. */
  readonly leading: ReadonlyArray<string | undefined>
  /** Null stands for `**`. */
  readonly tokens: readonly Token[]
  readonly #endsWithSlash: boolean
  readonly #endsWithStar: boolean
  /** Set for the usual `/text/**`. */
  readonly #subtree: string | undefined

  constructor (source: string, routing: Routing) {
    const pattern = trimSlash(source, routing)
    const parts: string[] = pattern.match(SEGMENTS) ?? []
    try {
      this.tokens = parts.map((part) => part === '**' ? ANY_DEPTH : parseSegment(part, routing))
    } catch (error) {
      throw new ConfigurationError(
        'FST_SEC_INVALID_PATTERN',
        `The pattern "${source}" cannot be read: ${(error as Error).message}.`,
        'write variables as {name} or {name:expression}, without look-arounds or back-references.'
      )
    }
    const depth = this.tokens.indexOf(ANY_DEPTH)
    this.#endsWithSlash = pattern.endsWith('/')
    this.#endsWithStar = depth < 0 && parts.at(-1) === '*'
    this.leading = this.tokens.slice(0, depth < 0 ? undefined : depth).map((token) => token?.literal)

    const fixed = this.leading.includes(undefined) ? undefined : this.leading.map((text) => `/${text}`).join('')
    this.literal = depth < 0 && fixed !== undefined ? fixed + (this.#endsWithSlash ? '/' : '') : undefined
    this.#subtree = depth >= 0 && depth === parts.length - 1 ? fixed : undefined
  }

  matches (comparable: string): boolean {
    if (this.literal !== undefined) return comparable === this.literal
    const subtree = this.#subtree
    if (subtree !== undefined) {
      return (
        comparable.startsWith(subtree) && (comparable.length === subtree.length || comparable[subtree.length] === '/')
      )
    }
    return this.#align(comparable) !== undefined
  }

  /** The variables of a path that matches, in the case in which they were sent. */
  variables (path: string, comparable: string): Record<string, string> {
    const segments = segmentsOf(path)
    const entries =
      this.#align(comparable)?.flatMap((at, index) => this.tokens[index]?.variables(segments[at] ?? '') ?? []) ?? []
    return Object.fromEntries(entries.map(([name, value]) => [name, value.replaceAll(ENCODED_SLASH, '/')]))
  }

  /** Whether this surely matches every path that `other` matches. */
  covers (other: AntPattern): boolean {
    if (other.literal !== undefined) return this.matches(other.literal)
    if (this.literal !== undefined) return false
    const endsAlike = this.#isOpenEnded || (!other.#isOpenEnded && this.#endsWithSlash === other.#endsWithSlash)
    return (
      endsAlike &&
      align(this.tokens, other.tokens, (wide, narrow) => narrow !== ANY_DEPTH && segmentCovers(wide, narrow)) !==
      undefined
    )
  }

  /**
   * Whether it might match a path of these segments, of which an undefined one may be anything. `more` lets any follow.
   */
  mayMatch (segments: ReadonlyArray<string | undefined>, more: boolean): boolean {
    // A last parameter may be empty, and a last `*` matches the nothing after a slash.
    if (more) {
      return (
        this.tokens.includes(ANY_DEPTH) ||
        this.tokens.length >= segments.length - Number(segments.at(-1) === undefined)
      )
    }
    const readings = [segments, [...segments, ''], ...segments.at(-1) === undefined ? [segments.slice(0, -1)] : []]
    return readings.some(
      (reading, index) =>
        [true, this.#endsWithStar, this.#endsWithSlash || this.#isOpenEnded][index] &&
        align(this.tokens, reading, (segment, text) => text === undefined || segment.matches(text)) !== undefined
    )
  }

  get ending (): 'plain' | 'star' | 'slash' | 'star or slash' {
    if (this.#endsWithSlash) return this.#endsWithStar ? 'star or slash' : 'slash'
    return this.#endsWithStar ? 'star' : 'plain'
  }

  get #isOpenEnded (): boolean {
    return this.tokens.at(-1) === ANY_DEPTH
  }

  #align (comparable: string): number[] | undefined {
    const segments = segmentsOf(comparable)
    const endsWithSlash = comparable.endsWith('/')
    // A last `*` also matches the nothing after a slash.
    if (this.#endsWithStar && endsWithSlash && segments.length === this.tokens.length - 1) segments.push('')
    else if (!this.#isOpenEnded && endsWithSlash !== this.#endsWithSlash) return undefined
    return align(this.tokens, segments, (segment, text) => segment.matches(text))
  }
}

/** The index of the item that each token takes. Only the last `**` is ever retried, which bounds the work. */
function align<Item> (
  tokens: readonly Token[],
  items: readonly Item[],
  fits: (segment: Segment, item: Item) => boolean
): number[] | undefined {
  const taken: number[] = []
  let retry: { token: number, item: number } | undefined
  let token = 0
  for (let item = 0; item < items.length;) {
    const current = tokens[token]
    if (current === ANY_DEPTH) {
      retry = { token: ++token, item }
    } else if (current && fits(current, items[item] as Item)) {
      taken[token++] = item++
    } else if (retry) {
      token = retry.token
      item = ++retry.item
    } else {
      return undefined
    }
  }
  return tokens.slice(token).every((rest) => rest === ANY_DEPTH) ? taken : undefined
}
