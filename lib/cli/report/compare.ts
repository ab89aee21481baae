import type { Verdict } from '../../../types/report.js'
import { ROLE_PREFIX } from '../../authentication/roles.js'
import { type Authorities, holderDifferences, holdersBetween } from './holders.js'
import { MULTI_FACTOR, type SavedRow } from './record.js'
import { authoritiesIn, isAtLeastAsStrict } from './strictness.js'

export interface Change {
  readonly method: string
  readonly url: string
  readonly kind: 'easier' | 'changed' | 'new' | 'removed'
  readonly fails: boolean
  readonly detail: string
}

const FIELDS = ['access', 'public', 'csrf', 'chain'] as const

const rank = (verdict: Verdict): number => [false, 'depends', true].indexOf(verdict)

const newlyIgnored = ({ csrfIgnored: saved }: SavedRow, { csrfIgnored: current = [] }: SavedRow): string[] =>
  saved ? current.filter((each) => !saved.includes(each)) : []

const olderProofs = ({ maxAges: saved = {} }: SavedRow, { maxAges: current = {}, access }: SavedRow): string[] =>
  Object.entries(access === 'denyAll' ? {} : saved)
    .filter(([proof, seconds]) => (current[proof] ?? Infinity) > seconds)
    .map(([proof, seconds]) => `age of ${proof}: ${seconds} -> ${current[proof] ?? 'any'}`)

/** Its endpoints serve only those who have given a first factor, whatever their rows say. */
const isOfMultiFactor = ({ feature }: SavedRow): boolean => feature === MULTI_FACTOR

const differences = (before: SavedRow, now: SavedRow): string[] => [
  ...FIELDS.filter((field) => before[field] !== now[field])
    .map((field) => `${field}: ${before[field]} -> ${now[field]}`),
  ...holderDifferences(before, now),
  ...olderProofs(before, now),
  ...newlyIgnored(before, now).map((each) => `csrf: now ignores ${each}`)
]

function admitsMore (before: SavedRow, now: SavedRow, known: Authorities): boolean {
  if (isOfMultiFactor(before) && isOfMultiFactor(now)) return false
  if (rank(now.public) > rank(before.public) || olderProofs(before, now).length > 0) return true
  const holders = holdersBetween(before, now, known)
  if (!isAtLeastAsStrict(now.access, before.access, holders)) return true
  // A name that cannot be read from the text is judged by itself.
  const read = authoritiesIn(now.access)
  return (now.authorities ?? []).some(({ name }) =>
    !read.includes(name) && now.access.includes(name.replace(ROLE_PREFIX, '')) && !holders.heldBefore(name, [name]))
}

const change = ({ method, url }: SavedRow, kind: Change['kind'], fails: boolean, detail: string): Change =>
  ({ method, url, kind, fails, detail })

function compare (before: SavedRow, now: SavedRow, known: Authorities): Change[] {
  const detail = differences(before, now).join(', ')
  const fails = rank(now.csrf) < rank(before.csrf) ||
    newlyIgnored(before, now).length > 0 || admitsMore(before, now, known)
  return detail === '' ? [] : [change(now, fails ? 'easier' : 'changed', fails, detail)]
}

/**
 * Rows of one method and URL. There are several where routes have constraints, and only their order tells them apart.
 */
function compareGroup (saved: readonly SavedRow[], current: readonly SavedRow[], known: Authorities): Change[] {
  if (saved.length === current.length) {
    return current.flatMap((row, index) => compare(saved[index] as SavedRow, row, known))
  }
  const gone = [...saved]
  const fresh = current.filter((row) => {
    const index = gone.findIndex((old) => differences(old, row).length === 0)
    if (index >= 0) gone.splice(index, 1)
    return index < 0
  })
  const changes = fresh.flatMap((row) => {
    const possible = gone.flatMap((old) => compare(old, row, known))
    const isOpen = row.public !== false && !isOfMultiFactor(row)
    const added =
      gone.length === 0 || (isOpen && current.length > saved.length)
        ? [change(row, 'new', isOpen, `access: ${row.access}, public: ${row.public}`)]
        : []
    return [...possible, ...added].sort((a, b) => Number(b.fails) - Number(a.fails)).slice(0, 1)
  })
  return [...changes, ...gone.slice(fresh.length).map((row) => change(row, 'removed', false, `access: ${row.access}`))]
}

export function changesBetween (
  saved: readonly SavedRow[], current: readonly SavedRow[], known: Authorities
): Change[] {
  const groups = new Map<string, Record<'saved' | 'current', SavedRow[]>>()
  for (const [side, rows] of [['current', current], ['saved', saved]] as const) {
    for (const row of rows) {
      // A renamed parameter leaves the same URLs.
      const key = `${row.method} ${row.url.replace(/::|:\w+/g, (part) => part === '::' ? part : ':')}`
      const group = groups.get(key) ?? { saved: [], current: [] }
      group[side].push(row)
      groups.set(key, group)
    }
  }
  const changes = [...groups.values()].flatMap((group) => compareGroup(group.saved, group.current, known))
  const lost = current.some(isOfMultiFactor) ? undefined : saved.findLast(isOfMultiFactor)
  if (!lost) return changes
  return [change(lost, 'easier', true, 'multiFactor() is gone, so no login is asked for a second factor'), ...changes]
}
