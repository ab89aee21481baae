import type { AccessRow, Verdict } from '../../../types/report.js'
import { type Authorities, isAtLeastAsStrict } from './strictness.js'

export interface Change {
  readonly method: string
  readonly url: string
  readonly kind: 'easier' | 'changed' | 'new' | 'removed'
  readonly fails: boolean
  readonly detail: string
}

const FIELDS = ['access', 'public', 'csrf', 'chain'] as const

const rank = (verdict: Verdict): number => [false, 'depends', true].indexOf(verdict)

const differences = (before: AccessRow, now: AccessRow): string[] =>
  FIELDS.filter((field) => before[field] !== now[field]).map((field) => `${field}: ${before[field]} -> ${now[field]}`)

const change = ({ method, url }: AccessRow, kind: Change['kind'], fails: boolean, detail: string): Change => ({ method, url, kind, fails, detail })

function compare (before: AccessRow, now: AccessRow, known: Authorities): Change[] {
  const detail = differences(before, now).join(', ')
  const fails = rank(now.public) > rank(before.public) || rank(now.csrf) < rank(before.csrf) || !isAtLeastAsStrict(now.access, before.access, known)
  return detail === '' ? [] : [change(now, fails ? 'easier' : 'changed', fails, detail)]
}

/** Rows of one method and URL. There are several where routes have constraints, and only their order tells them apart. */
function compareGroup (saved: readonly AccessRow[], current: readonly AccessRow[], known: Authorities): Change[] {
  if (saved.length === current.length) return current.flatMap((row, index) => compare(saved[index] as AccessRow, row, known))
  const gone = [...saved]
  const fresh = current.filter((row) => {
    const index = gone.findIndex((old) => differences(old, row).length === 0)
    if (index >= 0) gone.splice(index, 1)
    return index < 0
  })
  const changes = fresh.flatMap((row) => {
    const possible = gone.flatMap((old) => compare(old, row, known))
    const isOpen = row.public !== false
    const added = gone.length === 0 || (isOpen && current.length > saved.length) ? [change(row, 'new', isOpen, `access: ${row.access}, public: ${row.public}`)] : []
    return [...possible, ...added].sort((a, b) => Number(b.fails) - Number(a.fails)).slice(0, 1)
  })
  return [...changes, ...gone.slice(fresh.length).map((row) => change(row, 'removed', false, `access: ${row.access}`))]
}

export function changesBetween (saved: readonly AccessRow[], current: readonly AccessRow[], known: Authorities): Change[] {
  const groups = new Map<string, Record<'saved' | 'current', AccessRow[]>>()
  for (const [side, rows] of [['current', current], ['saved', saved]] as const) {
    for (const row of rows) {
      // A renamed parameter leaves the same URLs.
      const key = `${row.method} ${row.url.replace(/::|:\w+/g, (part) => part === '::' ? part : ':')}`
      const group = groups.get(key) ?? { saved: [], current: [] }
      group[side].push(row)
      groups.set(key, group)
    }
  }
  return [...groups.values()].flatMap((group) => compareGroup(group.saved, group.current, known))
}
