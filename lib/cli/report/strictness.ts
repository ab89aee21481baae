// Reads the `access` texts of lib/report/rows.ts. What it cannot prove counts as easier.
import { ROLE_PREFIX } from '../../authentication/roles.js'

export interface Holders {
  /** Whether everyone who holds the authority now held one of `wanted` before. */
  heldBefore (authority: string, wanted: readonly string[]): boolean
  strangersHold (authority: string): boolean
}

interface Branch {
  readonly terms: readonly string[]
  /** Missing for the last. */
  readonly when: string | undefined
}

const OPEN = ['permitAll', 'ignored', 'unprotected']
const SIGNED_IN = /^(?:fullyAuthenticated|rememberMe|check|multiFactor|(?:hasFactor|maxAgeSeconds)\([^()]*\))$/

const branchesOf = (access: string): Branch[] => access.split('; ').map((text) => {
  const [, terms = text, when] = /^else (.*)$/s.exec(text) ?? /^((?:[^(]|\([^)]*\))*?) for (.*)$/s.exec(text) ?? []
  return { terms: terms.split(/ and (?![^(]*\))/), when }
})

/** The authorities of which a term wants one. */
function authoritiesOf (term: string): string[] | undefined {
  const [, any, kind, names] = /^has(Any)?(Role|Authority)\(([^()]*)\)$/.exec(term) ?? []
  return names === undefined
    ? undefined
    : (any ? names.split(', ') : [names]).map((name) => (kind === 'Role' ? ROLE_PREFIX + name : name))
}

/** The authorities that can be read from a text. A name with brackets in it cannot. */
export const authoritiesIn = (access: string): string[] =>
  branchesOf(access).flatMap(({ terms }) => terms.flatMap((term) => authoritiesOf(term) ?? []))

const addressesOf = (term: string): string[] | undefined => /^hasIpAddress\(([^()]*)\)$/.exec(term)?.[1]?.split(', ')

/** NaN for any other term. */
const maxAgeOf = (term: string): number => Number(/^maxAgeSeconds\(([^()]+)\)$/.exec(term)?.[1])

function implies (now: string, before: string, known: Holders): boolean {
  const [held, wanted] = [authoritiesOf(now), authoritiesOf(before)]
  if (held && wanted) return held.every((each) => known.heldBefore(each, wanted))
  if (now === before || now === 'denyAll' || OPEN.includes(before)) return true
  if (before === 'authenticated') {
    return held ? !held.some((each) => known.strangersHold(each)) : SIGNED_IN.test(now)
  }
  // A remembered user has two factors only once they have given what a login takes.
  if (before === 'fullyAuthenticated') return now === 'multiFactor'
  if (maxAgeOf(now) <= maxAgeOf(before)) return true
  return addressesOf(now)?.every((each) => addressesOf(before)?.includes(each)) ?? false
}

/** Whether everyone whom `now` admits was admitted by `before`. */
export function isAtLeastAsStrict (now: string, before: string, known: Holders): boolean {
  const [news, olds] = [branchesOf(now), branchesOf(before)]
  const covers = (a: Branch, b: Branch): boolean =>
    b.terms.every((wanted) => a.terms.some((term) => implies(term, wanted, known)))
  // The same words may admit more under another hierarchy.
  if (now === before) return news.every((branch) => covers(branch, branch))
  // While their conditions agree, two branches take the same requests. After that, any may have taken another's.
  const parting = news.findIndex(({ when }, index) => when === undefined || when !== olds[index]?.when)
  return (
    parting >= 0 &&
    parting < olds.length &&
    news.every((branch, index) =>
      (index < parting ? olds.slice(index, index + 1) : olds.slice(parting)).every((old) => covers(branch, old))
    )
  )
}
