import type { Dialect } from './database.js'
import { type Token, tokensOf } from './lexer.js'

const ALL_ROWS = 2 ** 31 - 1

function outermost (tokens: readonly Token[]): Token[] {
  let depth = 0
  return tokens.filter(({ kind, value }, index) => {
    if (kind === 'sign') depth += Number(value === '(') - Number(value === ')')
    return depth === 0 && kind === 'word' && tokens[index - 1]?.value !== '.'
  })
}

/** A query for use inside another. There MariaDB drops its `order by`, unless it has a limit too. */
export function keepingOrder (statement: string, dialect: Dialect): string {
  if (dialect !== 'mysql') return statement
  const query = statement.replace(/;\s*$/, '')
  const tokens = tokensOf(query, dialect)
  // Brackets leave room for a limit of its own, but MariaDB allows no `with` in them.
  if (!tokens) return `(${query}\n) limit ${ALL_ROWS}`
  const words = outermost(tokens)
  const find = (pair: RegExp): Token | undefined =>
    words.find(({ value }, index) => pair.test(`${value} ${words[index + 1]?.value}`))
  if (find(/^(?:limit|fetch) /)) return query
  const limit = find(/^offset \d/) ? `fetch first ${ALL_ROWS} rows only` : `limit ${ALL_ROWS}`
  const end = find(/^(?:for update|for share|lock in)$/)?.at ?? query.length
  return `${query.slice(0, end)}\n${limit} ${query.slice(end)}`
}
