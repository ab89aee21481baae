import { type Bucket, ClueTree, type Search } from './clue-tree.js'
import type { Clues } from './clues.js'
import type { Subject } from './subject.js'

/** All that the index needs of a matcher. */
interface Clued {
  readonly clues: Clues
}

/** For a request, so few matchers are cheaper to ask in turn than to look up. */
export const FEW_MATCHERS = 32

/**
 * A path can be made to hold the clues of many matchers. A step of a search costs about as much as the cheapest
 * question, so past these steps and one for each item, the items are asked in turn.
 */
const SPARE_STEPS = 512

/**
 * Items in order, each with a matcher. The index only spares the question to those that cannot take a subject:
 * the caller's test decides on the others.
 */
export class MatcherIndex<Item> {
  readonly #items: Item[] = []
  readonly #matcherOf: (item: Item) => Clued
  readonly #tree = new ClueTree()

  constructor (items: Iterable<Item>, matcherOf: (item: Item) => Clued) {
    this.#matcherOf = matcherOf
    for (const item of items) this.add(item)
  }

  get size (): number {
    return this.#items.length
  }

  add (item: Item): void {
    const place = this.#items.push(item) - 1
    for (const clues of this.#matcherOf(item).clues) this.#tree.add({ place, clues })
  }

  /** The first that passes. Items are tested once each and in order, and none after that one. */
  find (subject: Subject, test: (item: Item) => boolean): Item | undefined {
    const search = this.#search(subject, SPARE_STEPS + this.size)
    const cursors = search.found.map((bucket) => ({ bucket, next: 0 }))
    let tested = -1
    for (let budget = search.budget; budget >= 0; budget -= cursors.length) {
      // The bucket with the lowest place goes on until it passes the lowest of the others.
      let leader
      let lowest = Infinity
      let limit = Infinity
      for (const cursor of cursors) {
        const place = cursor.bucket[cursor.next]?.place ?? Infinity
        limit = Math.min(limit, Math.max(place, lowest))
        if (place < lowest) leader = cursor
        lowest = Math.min(lowest, place)
      }
      if (!leader) return undefined
      for (let entry = leader.bucket[leader.next]; entry && entry.place <= limit; entry = leader.bucket[leader.next]) {
        const item = this.#items[entry.place] as Item
        if (entry.place > tested && test(item)) return item
        tested = entry.place
        leader.next++
      }
    }
    return this.#items.find((item, place) => place > tested && test(item))
  }

  /** Those that pass, in order. */
  filter (subject: Subject, test: (item: Item) => boolean, most = Infinity): Item[] {
    const passed: Item[] = []
    this.find(subject, (item) => test(item) && passed.push(item) >= most)
    return passed
  }

  /**
   * For going through many subjects in search of one for each item. An item for which `isSettled` was true is soon
   * offered no more, so that those which fit every subject are not asked about each.
   */
  sieve (): (subject: Subject, isSettled: (item: Item) => boolean) => void {
    const left = new Map<Bucket, Bucket>()
    return (subject, isSettled) => {
      for (const bucket of this.#search(subject, Infinity).found) {
        const entries = left.get(bucket) ?? bucket
        if (entries.length > 0) left.set(bucket, entries.filter(({ place }) => !isSettled(this.#items[place] as Item)))
      }
    }
  }

  #search (subject: Subject, budget: number): Search {
    const search: Search = { subject, found: [], budget }
    this.#tree.collect(search, subject.unknowns)
    return search
  }
}

const indexes = new WeakMap<readonly Clued[], unknown>()

/** The index of a list that only ever grows. */
export function indexOf<Matcher extends Clued> (matchers: readonly Matcher[]): MatcherIndex<Matcher> {
  let index = indexes.get(matchers) as MatcherIndex<Matcher> | undefined
  if (!index) {
    index = new MatcherIndex<Matcher>([], (matcher) => matcher)
    indexes.set(matchers, index)
  }
  while (index.size < matchers.length) index.add(matchers[index.size] as Matcher)
  return index
}
