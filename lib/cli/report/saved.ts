import { readFileSync } from 'node:fs'
import { isPlainObject } from '../../support/plain-data.js'
import { CommandError, EXIT } from '../command.js'
import type { SavedRow } from './record.js'

/** JSON starts with an ASCII character, so a zero byte gives UTF-16 away where there is no byte-order mark. */
function encodingOf ([first, second]: Buffer): string {
  if (first === 0xFF || (first !== 0 && second === 0)) return 'utf-16le'
  return first === 0xFE || first === 0 ? 'utf-16be' : 'utf-8'
}

function decode (bytes: Buffer): string {
  const encoding = encodingOf(bytes)
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes)
  } catch {
    throw new Error('It is neither UTF-8 nor UTF-16.')
  }
}

const isText = (value: unknown): boolean => typeof value === 'string'
const isListOf = (value: unknown, fits: (item: unknown) => boolean): boolean =>
  Array.isArray(value) && value.every(fits)

function isAuthority (value: unknown): boolean {
  const { name, includedIn, anonymous = false } = Object(value) as Record<string, unknown>
  return isText(name) && isListOf(includedIn, isText) && typeof anonymous === 'boolean'
}

const RECORDED = Object.entries<(value: unknown) => boolean>({
  authorities: (value) => isListOf(value, isAuthority),
  csrfIgnored: (value) => isListOf(value, isText),
  maxAges: (value) => isPlainObject(value) && Object.values(value).every(Number.isFinite),
  feature: isText
})

function toRow (value: unknown, index: number): SavedRow {
  const row = Object(value) as Record<string, unknown>
  const wrong = ['method', 'url', 'access'].find((field) => typeof row[field] !== 'string') ??
    ['public', 'csrf'].find((field) => typeof row[field] !== 'boolean' && row[field] !== 'depends') ??
    RECORDED.find(([field, fits]) => field in row && !fits(row[field]))?.[0]
  if (wrong) throw new Error(`Row ${index + 1} has no valid "${wrong}".`)
  return { chain: null, ...row } as unknown as SavedRow
}

/** Whether a row lacks what `--json` records beside its text. */
export const isBare = ({ access, authorities, csrf, csrfIgnored }: SavedRow): boolean =>
  (!authorities && /\bhas(?:Any)?(?:Role|Authority)\(/.test(access)) || (!csrfIgnored && csrf === 'depends')

export function readSaved (file: string): SavedRow[] {
  try {
    const rows: unknown = JSON.parse(decode(readFileSync(file)))
    if (!Array.isArray(rows)) throw new Error('It is not a list of rows.')
    return rows.map(toRow)
  } catch (error) {
    throw new CommandError(
      `Cannot read the saved report ${file}: ${(error as Error).message}\nFix: save one with --json.`,
      EXIT.usage
    )
  }
}
