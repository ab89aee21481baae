import { ConfigurationError } from '../errors/configuration.js'
import { EarlierMatchers } from './covers.js'
import { compileMatchers, type Matcher } from './matcher.js'
import { FEW_MATCHERS, MatcherIndex } from './matcher-index.js'
import type { Routing } from './routing.js'
import type { Selector } from './selectors.js'
import { Subject } from './subject.js'
import type { Target } from './target.js'

export interface Choice<T> {
  readonly selectors: readonly Selector[]
  readonly value: T
}

/** Looks up the first choice that matches a request. One that an earlier choice hides stops start-up. */
export function firstMatch<T> (
  choices: ReadonlyArray<Choice<T>>,
  routing: Routing,
  what: string
): (target: Target) => T | undefined {
  const rules: Array<{ matcher: Matcher, value: T }> = []
  const earlier = new EarlierMatchers(routing)
  for (const { selectors, value } of choices) {
    const matchers = compileMatchers(selectors, routing)
    for (const matcher of matchers) {
      const hiding = earlier.hiding(matcher)
      if (hiding) {
        throw new ConfigurationError(
          'FST_SEC_RULE_HIDDEN',
          `The ${what} for ${matcher.description} can never apply: ` +
          `the earlier one for ${hiding.description} takes all its requests.`,
          'put the narrower one first.'
        )
      }
      rules.push({ matcher, value })
    }
    for (const matcher of matchers) earlier.add(matcher)
  }
  if (rules.length <= FEW_MATCHERS) return (target) => rules.find(({ matcher }) => matcher.matches(target))?.value
  const index = new MatcherIndex(rules, ({ matcher }) => matcher)
  return (target) => index.find(Subject.ofRequest(target), ({ matcher }) => matcher.matches(target))?.value
}
