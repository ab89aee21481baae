import type { Route } from '../chain/route.js'
import { editsFor, nearMiss } from '../support/near-miss.js'

/** A route by one of its segments. */
interface Word {
  readonly place: number
  readonly text: string
  /** In lower case, and in the direction in which it is searched. */
  readonly letters: string
}

/** Words that start alike, in the order of their routes. */
interface Words {
  readonly all: Word[]
  /** The most that any of them forgives. */
  edits: number
  /** By the next letter, which is empty for those that end here. */
  next: Map<string, Words> | undefined
}

interface Group {
  readonly forwards: Words
  readonly backwards: Words
}

function file (groups: Map<string, Words>, key: string, word: Word): void {
  const group = groups.get(key) ?? { all: [], edits: 0, next: undefined }
  group.all.push(word)
  group.edits = Math.max(group.edits, editsFor(word.text))
  groups.set(key, group)
}

function nextOf (words: Words, depth: number): Map<string, Words> {
  if (words.next) return words.next
  words.next = new Map()
  for (const word of words.all) file(words.next, word.letters.charAt(depth), word)
  return words.next
}

const reversed = (letters: string): string => letters.split('').reverse().join('')

/**
 * The lowest place below `limit` of a word for which `text` may be a slip, or else `limit`.
 * `earliest` holds the first letter at which the first edit is tried, and then that of the second.
 */
function search (start: Words, text: string, letters: string, earliest: readonly number[], limit: number): number {
  let best = limit
  function walk (words: Words | undefined, depth: number, at: number, edits: number): void {
    if (!words || edits > words.edits || (words.all[0] as Word).place >= best) return
    const next = nextOf(words, depth)
    const letter = letters.charAt(at)
    if (letter === '') {
      const near = next.get('')?.all.find((word) => nearMiss(text, [word.text]) !== undefined)
      best = Math.min(best, near?.place ?? best)
    } else {
      walk(next.get(letter), depth + 1, at + 1, edits)
    }
    if (edits === words.edits || at < (earliest[edits] ?? 0)) return
    if (letter !== '') walk(words, depth, at + 1, edits + 1)
    for (const [other, rest] of next) {
      if (other === '' || other === letter) continue
      walk(rest, depth + 1, at, edits + 1)
      if (letter !== '') walk(rest, depth + 1, at + 1, edits + 1)
      if (other === letters[at + 1]) walk(nextOf(rest, depth + 1).get(letter), depth + 2, at + 2, edits + 1)
    }
  }
  walk(start, 0, 0, 0)
  return best
}

/** Two edits at the start would lead to most words. The end is then intact, so those are sought from there. */
function firstNear ({ forwards, backwards }: Group, text: string, limit: number): number {
  const letters = text.toLowerCase()
  const half = Math.floor(letters.length / 2)
  const best = search(forwards, text, letters, [0, half], limit)
  return search(backwards, text, reversed(letters), [letters.length - half - 1], best)
}

type Segments = ReadonlyArray<string | undefined>

const keyOf = (segments: Segments, indexes: readonly number[]): string =>
  indexes.map((index) => segments[index]).join('/')

/** Finds the route that a rule would match but for a slip in one segment, without holding it against each. */
export class NearRoutes {
  readonly #routes: readonly Route[]
  /** By which segment may differ and which must not, and then by the texts of the latter. */
  readonly #groups = new Map<string, Map<string, Group>>()

  constructor (routes: readonly Route[]) {
    this.#routes = routes
  }

  firstFor (wanted: Segments): Route | undefined {
    const fixed = wanted.flatMap((text, index) => text === undefined ? [] : [index])
    let place = this.#routes.length
    for (const slip of fixed) {
      const others = fixed.filter((index) => index !== slip)
      const group = this.#groupsBy(slip, others).get(keyOf(wanted, others))
      if (group) place = firstNear(group, wanted[slip] as string, place)
    }
    return this.#routes[place]
  }

  #groupsBy (slip: number, others: readonly number[]): Map<string, Group> {
    const name = `${slip} ${others.join()}`
    const known = this.#groups.get(name)
    if (known) return known
    const forwards = new Map<string, Words>()
    const backwards = new Map<string, Words>()
    for (const [place, { shape: { leading } }] of this.#routes.entries()) {
      const text = leading[slip]
      if (text === undefined || text.length <= 3 || others.some((index) => leading[index] === undefined)) continue
      const key = keyOf(leading, others)
      file(forwards, key, { place, text, letters: text.toLowerCase() })
      file(backwards, key, { place, text, letters: reversed(text.toLowerCase()) })
    }
    const groups = new Map(
      [...forwards].map(([key, words]) => [key, { forwards: words, backwards: backwards.get(key) as Words }])
    )
    this.#groups.set(name, groups)
    return groups
  }
}
