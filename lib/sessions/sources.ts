/** Gives each source of users a name that is the same in every process, for login records to carry. */
export class SourceRegistry {
  readonly #names = new Map<object, string>()
  readonly #sources = new Map<string, object>()

  /** Names the sources that have no name yet, after the builder that they first appear in. */
  register (owner: string, sources: Iterable<object>): void {
    let serial = 0
    for (const source of sources) {
      if (!this.#names.has(source)) this.name(source, `${owner}#${serial++}`)
    }
  }

  name (source: object, name: string): void {
    this.#names.set(source, name)
    this.#sources.set(name, source)
  }

  nameOf (source: object | undefined): string | undefined {
    return source && this.#names.get(source)
  }

  find (name: string | undefined): object | undefined {
    return name === undefined ? undefined : this.#sources.get(name)
  }
}
