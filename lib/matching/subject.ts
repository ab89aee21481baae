import type { AntPattern } from './ant-pattern.js'
import { type Clue, ENDINGS, fold, KINDS, lengthCode, MOST_SEGMENTS } from './clues.js'
import { GAP } from './outline.js'
import { type RouteShape, spellingsOfRoute } from './route-shape.js'
import { segmentsOf } from './routing.js'
import type { Target } from './target.js'

const ALL_KINDS = KINDS.regex + KINDS.predicate

const ALL_LENGTHS = Array.from({ length: MOST_SEGMENTS + 1 }, (_none, count) =>
  ENDINGS.map((ending) => lengthCode(count, ending)).join('')
).join('')

/** What is known of a path, or of a route's URL. */
interface Known {
  /** Folded. A missing one may be anything. */
  readonly segments: ReadonlyArray<string | undefined>
  /** Folded, with a slash on both sides of each segment that is known. */
  readonly text: string
  /** How many segments may be anything. It is infinite if any may follow. */
  readonly unknowns: number
}

function knownText (path: string): Known {
  const folded = fold(path)
  // An expression is also tried with one more slash, for the route and again for the router.
  return { segments: segmentsOf(folded), text: `/${folded}//`, unknowns: 0 }
}

function knownSegments (given: ReadonlyArray<string | undefined>, more = false): Known {
  const segments = given.map((text) => text && fold(text))
  const unknowns = more ? Infinity : segments.filter((text) => text === undefined).length
  return { segments, text: `/${segments.join('/')}/`, unknowns }
}

function knownRoute (url: string): Known {
  const spellings = spellingsOfRoute(url).map(fold)
  return { segments: segmentsOf(spellings[0] ?? ''), text: `\n${spellings.join('\n')}\n/${spellings[0]}/`, unknowns: 0 }
}

const NOTHING = knownSegments([])

function lengthsOf ({ segments, unknowns }: Known): string {
  const { length } = segments
  if (unknowns === Infinity) {
    const fewest = segments.at(-1) === undefined ? length - 1 : length
    return ALL_LENGTHS.slice(lengthCode(fewest, 'plain').charCodeAt(0))
  }
  const near = [lengthCode(length - 1, 'slash'), lengthCode(length - 1, 'star or slash')]
  near.push(lengthCode(length + 1, 'star'), lengthCode(length + 1, 'star or slash'))
  return near.concat(ENDINGS.map((ending) => lengthCode(length, ending))).join('')
}

function segmentAt ({ segments, unknowns }: Known, { place, index }: Clue): string | undefined {
  // Only fixed segments at the start count against a route that is open-ended.
  if (unknowns === Infinity && (place === 'part' || index < 0 || index >= segments.length)) return undefined
  if (index >= segments.length || index < -segments.length) return ''
  const text = segments.at(index)
  return text === undefined ? undefined : `/${text}/`
}

/** A request, a route or a pattern, for which the index is asked. */
export class Subject {
  readonly #method: string | undefined
  readonly #kinds: string
  readonly #path: Known
  readonly #routeUrl: string | undefined
  #route: Known | undefined

  private constructor (method: string | undefined, kinds: string, path: Known, routeUrl?: string) {
    this.#method = method
    this.#kinds = kinds
    this.#path = path
    this.#routeUrl = routeUrl
  }

  /** Finds the matchers that may take a request. */
  static ofRequest ({ method, comparable, routeUrl }: Target): Subject {
    return new Subject(method, ALL_KINDS, knownText(comparable), routeUrl)
  }

  /** Finds those that may take some of a route's requests. */
  static someOf (method: string, { path, leading, isOpenEnded, url }: RouteShape): Subject {
    const known = path === undefined ? knownSegments(leading, isOpenEnded) : knownText(path)
    return new Subject(method, ALL_KINDS, known, url)
  }

  /** Finds those that may take all of a route's requests. Only a wildcard takes a gap. */
  static allOf (method: string | undefined, { path, leading, isOpenEnded, url }: RouteShape): Subject {
    if (path !== undefined) return Subject.ofPath(method, path, url)
    const segments = leading.map((text) => text ?? GAP)
    return new Subject(method, '', knownSegments(isOpenEnded ? [...segments, GAP] : segments), url)
  }

  /** Finds those that may be sure of a path. */
  static ofPath (method: string | undefined, path: string, routeUrl?: string): Subject {
    return new Subject(method, KINDS.regex, knownText(path), routeUrl)
  }

  /** Finds those that may take all that a pattern does or, without one, all requests. */
  static ofPattern (method: string | undefined, ant: AntPattern | undefined): Subject {
    // A segment is covered by one that matches its shape, or by one that is written alike.
    const segments = ant?.tokens.map((token) => token ? token.literal ?? `${token.shape}/${token.outlines[0]}` : GAP)
    return new Subject(method, '', segments ? knownSegments(segments) : NOTHING)
  }

  /** How many `inner` clues may lie in segments that are not known. */
  get unknowns (): number {
    return this.#path.unknowns
  }

  /** The text in which to look for a clue. It is missing where anything may stand. */
  textFor (clue: Clue): string | undefined {
    const known = clue.view === 'path' ? this.#path : this.#knownRoute()
    switch (clue.place) {
      case 'method': return this.#method === 'HEAD' ? '/HEAD/GET/' : `/${this.#method ?? ''}/`
      case 'kind': return this.#kinds
      case 'length': return lengthsOf(known)
      case 'inner': return known.unknowns === Infinity ? undefined : known.text
      case 'anywhere': return known.unknowns > 0 ? undefined : known.text
      default: return segmentAt(known, clue)
    }
  }

  #knownRoute (): Known {
    this.#route ??= this.#routeUrl === undefined ? NOTHING : knownRoute(this.#routeUrl)
    return this.#route
  }
}
