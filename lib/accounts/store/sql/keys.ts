// No collation, character set or limit of an index has a say in who is who: rows are found by digests.
import { hash } from 'node:crypto'
import { textOf } from '../../../sql/text.js'
import { foldName } from '../../../support/callers.js'
import type { AccountKey } from '../store.js'

export interface KeyColumns {
  readonly source: unknown
  readonly username: unknown
}

export const digestOf = ({ source, username }: AccountKey): string =>
  hash('sha256', JSON.stringify([source, username]), 'base64url')

export const spellingsOf = ({ source, username }: AccountKey): string =>
  digestOf({ source, username: foldName(username) })

const escaped = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`

/** The name is a JSON string in ASCII, which every database gives back as it was, even half a surrogate pair. */
export const columnsOf = (account: AccountKey): KeyColumns & { account: string } => ({
  account: digestOf(account),
  source: account.source,
  username: JSON.stringify(account.username).replace(/[^ -~]/g, escaped)
})

export function keyOf (row: KeyColumns): AccountKey {
  const username: unknown = JSON.parse(textOf(row.username))
  if (typeof username !== 'string') throw new TypeError('A stored username is not a JSON string')
  return { source: textOf(row.source), username }
}
