// `ldapAuthentication()` and `sqlAuthentication()` may be called again: to go on with one source, or to add another.
import type { ConfiguredSecurityBuilder } from '../../builder/configured-security-builder.js'
import { USER_SOURCES, type UserSource } from './user-source.js'

/** A source whose settings may come from several calls. */
export interface BuildableSource<Settings> extends UserSource {
  settings: Settings
  configure (auth: ConfiguredSecurityBuilder<unknown>): Promise<void>
}

export interface SourceKind<Settings> {
  create (settings: Settings): BuildableSource<Settings>
  /** The call's settings win. */
  join (source: Settings, call: Settings): Settings
  /** The settings of the source that a call begins, or nothing if it goes on with the one before. */
  begin (previous: Settings, call: Settings): Settings | undefined
}

/** Both are given, and they differ. */
export const conflict = <T>(a: T | undefined, b: T | undefined, isSame: (a: T, b: T) => boolean = Object.is): boolean =>
  a !== undefined && b !== undefined && !isSame(a, b)

const suffixes = new WeakMap<object, string>()

/** Set for a source that shares its place among the others with a later one. */
export const suffixOf = (source: object): string | undefined => suffixes.get(source)

export class RepeatedCalls<Settings> {
  readonly #kind: SourceKind<Settings>
  readonly #calls: Array<{ readonly settings: Settings, readonly source: BuildableSource<Settings> }> = []

  constructor (kind: SourceKind<Settings>) {
    this.#kind = kind
  }

  /** The settings are read late, so the caller goes on filling them in. */
  add (settings: Settings): void {
    this.#calls.push({ settings, source: this.#kind.create(settings) })
  }

  get sources (): Array<BuildableSource<Settings>> {
    const sources: Array<BuildableSource<Settings>> = []
    for (const { settings, source } of this.#calls) {
      const previous = sources.at(-1)
      const begun = previous ? this.#kind.begin(previous.settings, settings) : settings
      if (begun) sources.push(Object.assign(source, { settings: begun }))
      else if (previous) previous.settings = this.#kind.join(previous.settings, settings)
    }
    return sources
  }

  async configure (auth: ConfiguredSecurityBuilder<unknown>): Promise<void> {
    const { sources } = this
    for (const source of sources) await source.configure(auth)
    // The last has the plain name of their place. In version 0.1 it replaced the others, so stored logins are its own.
    for (const [index, source] of sources.slice(0, -1).entries()) {
      suffixes.set(auth.getSharedObject(USER_SOURCES).get(source)?.source ?? source, `+${index}`)
    }
  }
}
