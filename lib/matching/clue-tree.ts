import type { Clue } from './clues.js'
import type { Subject } from './subject.js'

/** One alternative of the matcher at `place`. */
export interface Entry {
  readonly place: number
  readonly clues: readonly Clue[]
}

/** Entries in the order of their places. */
export type Bucket = readonly Entry[]

export interface Search {
  readonly subject: Subject
  readonly found: Bucket[]
  /** The steps that are left. Below zero the search was given up, and `found` is incomplete. */
  budget: number
}

/** So few are cheaper to ask than to sort further. */
const FEW = 3

/** Texts are filed by a hash, so that a search makes no strings. A collision only adds a candidate. */
const extend = (hash: number, code: number): number => (Math.imul(hash, 0x01000193) + code + 1) & 0x3fffffff

/** Sorts entries by their first clue, each group by its second, and so on. */
export class ClueTree {
  readonly #depth: number
  /** All entries while they are few, and after that those without a further clue. */
  #here: Entry[] = []
  #branches: Branch[] | undefined

  constructor (depth = 0) {
    this.#depth = depth
  }

  add (entry: Entry): void {
    if (this.#branches) return this.#file(entry, this.#branches)
    // Unlike push, this reserves no room, and most trees hold one entry.
    this.#here = this.#here.concat(entry)
    if (this.#here.length <= FEW) return
    const entries = this.#here
    this.#here = []
    this.#branches = []
    for (const each of entries) this.#file(each, this.#branches)
  }

  /** Adds buckets that hold, among others, every entry whose clues the subject has. */
  collect (search: Search, unknowns: number): void {
    if (search.budget < 0) return
    if (this.#here.length > 0) search.found.push(this.#here)
    if (this.#branches) for (const branch of this.#branches) branch.collect(search, unknowns)
  }

  #file (entry: Entry, branches: Branch[]): void {
    const clue = entry.clues[this.#depth]
    if (!clue) {
      this.#here.push(entry)
      return
    }
    let branch = branches.find((each) => each.isFor(clue))
    if (!branch) {
      branch = new Branch(clue, this.#depth)
      branches.push(branch)
    }
    branch.add(entry, clue.text)
  }
}

/** The entries whose next clue is for one place, by that clue's text. */
class Branch {
  readonly #sample: Clue
  readonly #depth: number
  readonly #entries: Entry[] = []
  /** Null stands for the mere start of a text. */
  readonly #byText = new Map<number, ClueTree | null>()
  /** All entries, whatever their text. A route's parameter leads here, and not to each text in turn. */
  #regardless: ClueTree | undefined

  constructor (sample: Clue, depth: number) {
    this.#sample = sample
    this.#depth = depth
  }

  isFor ({ view, place, index }: Clue): boolean {
    return view === this.#sample.view && place === this.#sample.place && index === this.#sample.index
  }

  add (entry: Entry, text: string): void {
    let hash = 0
    for (let index = 0; index < text.length; index++) {
      hash = extend(hash, text.charCodeAt(index))
      if (!this.#byText.has(hash)) this.#byText.set(hash, null)
    }
    const tree = this.#byText.get(hash) ?? new ClueTree(this.#depth + 1)
    this.#byText.set(hash, tree)
    tree.add(entry)
    this.#entries.push(entry)
    this.#regardless?.add(entry)
  }

  collect (search: Search, unknowns: number): void {
    const text = search.subject.textFor(this.#sample)
    if (text === undefined) return this.#all().collect(search, unknowns)
    for (const tree of this.#within(text, search)) tree.collect(search, unknowns)
    const mayBeUnknown = this.#sample.place === 'inner' && this.#sample.view === 'path' && unknowns > 0
    if (mayBeUnknown) this.#all().collect(search, unknowns - 1)
  }

  #within (text: string, search: Search): Set<ClueTree> {
    const trees = new Set<ClueTree>()
    search.budget -= text.length
    const starts = this.#sample.place === 'segment' ? 1 : text.length
    for (let start = 0; start < starts && search.budget >= 0; start++) {
      let hash = 0
      for (let end = start; end < text.length; end++) {
        hash = extend(hash, text.charCodeAt(end))
        const tree = this.#byText.get(hash)
        if (tree === undefined) break
        search.budget--
        if (tree) trees.add(tree)
      }
    }
    return trees
  }

  #all (): ClueTree {
    if (this.#regardless) return this.#regardless
    this.#regardless = new ClueTree(this.#depth + 1)
    for (const entry of this.#entries) this.#regardless.add(entry)
    return this.#regardless
  }
}
