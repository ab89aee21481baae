/** Whatever may hold a `?` that is no placeholder, then JDBC's `??` for a literal one, then a placeholder. */
const TOKENS = /'[^']*'|"[^"]*"|`[^`]*`|--[^\n]*|\/\*[\s\S]*?\*\/|\?\??|[^'"`?/-]+|[\s\S]/g

/** The texts before, between and after a statement's placeholders. A final semicolon is dropped. */
export function splitAtPlaceholders (statement: string): string[] {
  const parts = ['']
  for (const [token] of statement.replace(/;\s*$/, '').matchAll(TOKENS)) {
    if (token === '?') parts.push('')
    else parts[parts.length - 1] += token === '??' ? '?' : token
  }
  return parts
}
