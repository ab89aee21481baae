import { type Matcher, methodCovers } from './matcher.js'
import { MatcherIndex } from './matcher-index.js'
import { RouteShape } from './route-shape.js'
import type { Routing } from './routing.js'
import { Subject } from './subject.js'

/** Whether `earlier` surely takes every request that `later` would. A route matcher comes with its shape. */
function covers (earlier: Matcher, later: Matcher, shape: RouteShape | undefined): boolean {
  if (!methodCovers(earlier.selector.method, later.selector.method)) return false
  if (earlier.matchesEverything || earlier.identity === later.identity) return true
  if (later.literal !== undefined) return earlier.matchesPath?.(later.literal) ?? false
  if (earlier.ant && later.ant) return earlier.ant.covers(later.ant)
  return shape !== undefined && earlier.reach(later.selector.method ?? 'GET', shape) === 'always'
}

function subjectOf ({ selector: { method }, literal, ant }: Matcher, shape: RouteShape | undefined): Subject {
  if (shape) return Subject.allOf(method, shape)
  return literal === undefined ? Subject.ofPattern(method, ant) : Subject.ofPath(method, literal)
}

interface Placed {
  readonly matcher: Matcher
  readonly place: number
}

/** The matchers seen so far. */
export class EarlierMatchers {
  readonly #index = new MatcherIndex<Placed>([], ({ matcher }) => matcher)
  /** No clue tells that two expressions or two predicates are the same. */
  readonly #byIdentity = new Map<unknown, Placed[]>()
  readonly #routing: Routing

  constructor (routing: Routing) {
    this.#routing = routing
  }

  add (matcher: Matcher): void {
    const placed = { matcher, place: this.#index.size }
    const alike = this.#byIdentity.get(matcher.identity) ?? []
    if (alike.some((each) => each.matcher.selector.method === matcher.selector.method)) return
    this.#index.add(placed)
    this.#byIdentity.set(matcher.identity, alike.concat(placed))
  }

  /** The first that leaves nothing for `later`, if any. */
  firstHiding (later: Matcher): Matcher | undefined {
    return this.#allHiding(later, 1)[0]
  }

  /** Of those that leave nothing for `later`, the one with the fewest fixed segments at its start. */
  hiding (later: Matcher): Matcher | undefined {
    return this.#allHiding(later, Infinity).sort((a, b) => this.#fixedSegments(a) - this.#fixedSegments(b))[0]
  }

  #allHiding (later: Matcher, most: number): Matcher[] {
    if (this.#index.size === 0) return []
    const shape = later.selector.kind === 'route' ? new RouteShape(later.selector.pattern, this.#routing) : undefined
    const hides = ({ matcher }: Placed): boolean => covers(matcher, later, shape)
    return this.#index
      .filter(subjectOf(later, shape), hides, most)
      .concat(this.#byIdentity.get(later.identity)?.filter(hides) ?? [])
      .sort((a, b) => a.place - b.place)
      .map(({ matcher }) => matcher)
  }

  #fixedSegments ({ ant, selector }: Matcher): number {
    const leading =
      ant?.leading ?? ('pattern' in selector ? new RouteShape(selector.pattern, this.#routing).leading : [])
    return leading.includes(undefined) ? leading.indexOf(undefined) : leading.length
  }
}
