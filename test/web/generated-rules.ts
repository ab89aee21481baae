// Patterns, routes and paths from so few words that they often meet.
import fc from 'fast-check'

const WORDS = ['a', 'b', 'ab', 'A', 'users', 'usres', 'user', 'orders1', 'ordres12', 'x.json', 'b-1', 'ſ', 'Σς', 'k']
const word = fc.constantFrom(...WORDS)
const oneOf = (...choices) => fc.constantFrom(...choices)
const mostly = (usual, rare, weight = 3) => fc.oneof({ arbitrary: usual, weight }, { arbitrary: rare, weight: 1 })
const pathOf = (segment, end = mostly(oneOf(''), oneOf('/'), 6)) =>
  fc.tuple(fc.array(segment, { minLength: 1, maxLength: 4 }), end).map(([all, last]) => `/${all.join('/')}${last}`)

const wildcard = oneOf(
  '*', '*', '**', '**', '{v}', 'a*', '*b', '*.json', '?b', 'u*s', '*-{n}', '{v:a|b}', '{v:[a-z]+}', '{v:b-\\d}',
  '{v:(?i)users?}', '{v:(a|or)[^x]*}', '{v:\\x61b}', '{v:\\Qab\\E}', '{v:[[:alpha:]]b}', 'a{v:b{0,1}}',
  '{v:a[[:^digit:]x]*}', '{v:[+-[:alpha:]|ab|x]}', '{v:[]a]b}', '{v:a|b|k|ab|user|users}', '{v:(a|b|k)(|b|c)(|d|e|f)}'
)
const ant = pathOf(mostly(word, wildcard, 2))

const piece = oneOf(
  '[^/]+', '.*', '(a|b)', '(?:users|ab)?', 'users?', 'a+b', 'ab*', 'ab{0}', 'a{1,2}', '\\w+\\.json', '[a]b',
  '(?!a)\\w+', '(?=ab)a.', '\\x61', '\\u0061b',
  '(a)\\1?b', '(?<w>b)-\\d', 'S', 'σσ', '\u212a', 'a|/b', '(a|)b', '[)|]?a', '\\p{L}b',
  '[^[\\]]+', '[[a]b', '[[:alpha:]|ab|\\]', '(?<w>s?)u\\k<w>sers?', '(?=a|us)\\w+', '(?=x)?a', '\\w+(?<=b)',
  '(?!(?=b))\\w', '(a|b|k|ab|user|users)', '(a|b|k)(|b|c)(|d|e|f)'
)
const regex = fc
  .tuple(oneOf('^', '^', ''), pathOf(mostly(word, piece, 1)), oneOf('$', '$', ''), oneOf('', '', 'i', 'iu', 'g'))
  .filter(([, source]) => source.split('(?<w>').length <= 2)
  .map(([start, source, end, flags]) => new RegExp(start + source + end, flags))

export const route = pathOf(
  mostly(word, oneOf(':p', ':p', ':p', ':p(^\\d+$)', ':p.json'), 2),
  mostly(oneOf(''), oneOf('/', '/*', '/:last?'))
).map((url) => url.replace(/:p/g, (_name, at) => `:p${at}`))

const routePattern = mostly(route, pathOf(mostly(word, oneOf('**', '{v}'), 1)), 2)
const method = mostly(oneOf([]), oneOf(['GET'], ['POST'], ['HEAD']))
const named = (by, pattern) => fc.tuple(method, pattern).map(([first, each]) => ({ by, given: [...first, each] }))

/** The name of a method such as `antMatchers`, and its arguments. */
export const selector = fc.oneof(
  { arbitrary: named('antMatchers', ant), weight: 10 },
  { arbitrary: named('regexMatchers', regex), weight: 4 },
  { arbitrary: named('routeMatchers', routePattern), weight: 4 },
  { arbitrary: named('requestMatchers', word.map((last) => ({ url }) => url.endsWith(`/a/${last}`))), weight: 1 }
)

export const request = fc.record({ method: oneOf('GET', 'GET', 'POST', 'HEAD'), url: pathOf(word).map(encodeURI) })

export const routerOptions = fc.record({ caseSensitive: fc.boolean(), ignoreTrailingSlash: fc.boolean() })
