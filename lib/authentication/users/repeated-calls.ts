// `ldapAuthentication()` and `sqlAuthentication()` may be called again: to go on with one source, or to add another.

const suffixes = new WeakMap<object, string>()

/** Set for a source that shares its place among the others with a later one. */
export const suffixOf = (source: object): string | undefined => suffixes.get(source)

/** The last source of one configurer has the plain name of its place, so that the logins stored under that name stay its own. */
export function nameInOrder (sources: readonly object[]): void {
  for (const [index, source] of sources.slice(0, -1).entries()) suffixes.set(source, `+${index}`)
}

/** Folds the settings of the calls, in order, into those of the sources. */
export function sourcesOf<Settings> (
  calls: readonly Settings[], join: (source: Settings, call: Settings) => Settings, begin: (source: Settings, call: Settings) => Settings | undefined
): Settings[] {
  const sources: Settings[] = []
  for (const call of calls) {
    const last = sources.pop()
    const another = last && begin(last, call)
    if (last === undefined) sources.push(call)
    else sources.push(...another ? [last, another] : [join(last, call)])
  }
  return sources
}
