import { invalidOption } from '../errors/configuration.js'
import { isThenable } from '../support/awaitable.js'
import { AntPattern } from './ant-pattern.js'
import { type Clues, cluesOfAnt, cluesOfOutline, cluesOfPath, kindClue, methodClue } from './clues.js'
import { FEW_MATCHERS, indexOf } from './matcher-index.js'
import { GAP, outlinesOfRegex } from './outline.js'
import { plainRoute, type RouteShape, spellingsOfRoute } from './route-shape.js'
import { comparablePath, foldCase, type Routing } from './routing.js'
import { describeSelector, type Selector } from './selectors.js'
import { Subject } from './subject.js'
import type { Target } from './target.js'

/** How many of a route's requests a matcher takes. `never` and `always` are sure; `maybe` is the safe answer. */
export type Reach = 'always' | 'maybe' | 'never'

/** A selector, compiled for this router. */
export interface Matcher extends PathTest {
  readonly selector: Selector
  readonly description: string
  matches (target: Target): boolean
  reach (method: string, route: RouteShape): Reach
}

/** What a matcher knows about paths, whatever the method. */
interface PathTest {
  /** Set when only one path matches. */
  readonly literal?: string | undefined
  readonly ant?: AntPattern
  readonly matchesEverything?: boolean
  /** Equal for tests that are written alike. */
  readonly identity: unknown
  /** They must hold for each request that it matches, and for each route that it may reach. */
  readonly clues: Clues
  /** Missing when the path alone does not decide. */
  matchesPath? (comparable: string): boolean
}

interface Compiled extends PathTest {
  test (target: Target): boolean
  reachOf (route: RouteShape): Reach
}

/** Fastify answers HEAD with the GET handler, so a rule for GET must hold for HEAD. */
export const methodCovers = (declared: string | undefined, method: string | undefined): boolean =>
  declared === undefined || declared === method || (declared === 'GET' && method === 'HEAD')

function compileMatcher (selector: Selector, routing: Routing): Matcher {
  const { test, reachOf, literal, ant, matchesEverything, identity, clues, matchesPath } = compile(selector, routing)
  const declared = selector.method
  return {
    literal,
    ant,
    matchesEverything,
    identity,
    clues: declared === undefined ? clues : clues.map((each) => [methodClue(declared)].concat(each)),
    matchesPath,
    selector,
    description: describeSelector(selector),
    matches: declared === undefined ? test : (target) => methodCovers(declared, target.method) && test(target),
    reach: (method, route) => methodCovers(declared, method) ? reachOf(route) : 'never'
  }
}

export const compileMatchers = (selectors: readonly Selector[], routing: Routing): Matcher[] =>
  selectors.map((selector) => compileMatcher(selector, routing))

export function anyMatches (matchers: readonly Matcher[], target: Target): boolean {
  if (matchers.length > FEW_MATCHERS) return lookUp(matchers, target) !== undefined
  for (const matcher of matchers) if (matcher.matches(target)) return true
  return false
}

const lookUp = (matchers: readonly Matcher[], target: Target): Matcher | undefined =>
  indexOf(matchers).find(Subject.ofRequest(target), (matcher) => matcher.matches(target))

export function reachOfAny (
  matchers: readonly Matcher[],
  method: string,
  route: RouteShape,
  reachOf = (matcher: Matcher): Reach => matcher.reach(method, route)
): Reach {
  if (matchers.length <= 1) return matchers[0] ? reachOf(matchers[0]) : 'never'
  const index = indexOf(matchers)
  if (index.find(Subject.allOf(method, route), (matcher) => reachOf(matcher) === 'always')) return 'always'
  return index.find(Subject.someOf(method, route), (matcher) => reachOf(matcher) !== 'never') ? 'maybe' : 'never'
}

function compile (selector: Selector, routing: Routing): Compiled {
  switch (selector.kind) {
    case 'any': return compileAnt('/**', routing)
    case 'ant': return compileAnt(selector.pattern, routing)
    case 'path': return compilePath(comparablePath(selector.pattern, routing))
    case 'regex': return compileRegex(selector.regex, routing)
    case 'route': return compileRoute(selector.pattern, routing)
    case 'predicate': return {
      identity: selector.predicate,
      clues: [[kindClue('predicate')]],
      reachOf: () => 'maybe',
      test ({ request }) {
        const verdict = selector.predicate(request)
        if (isThenable(verdict)) {
          throw invalidOption('A request predicate returned a promise.', 'return a boolean at once.')
        }
        return Boolean(verdict)
      }
    }
  }
}

/** Under a prefix, the route `/` answers both with and without the last slash, under one URL. */
function reachOfStatic (path: string, matchesPath: (comparable: string) => boolean): Reach {
  if (matchesPath(path)) return 'always'
  return matchesPath(path.endsWith('/') ? path.slice(0, -1) : `${path}/`) ? 'maybe' : 'never'
}

const clash = (a: ReadonlyArray<string | undefined>, b: ReadonlyArray<string | undefined>): boolean =>
  a.some((text, index) => text !== undefined && b[index] !== undefined && b[index] !== text)

function compileAnt (pattern: string, routing: Routing): Compiled {
  const ant = new AntPattern(pattern, routing)
  const matchesPath = (comparable: string): boolean => ant.matches(comparable)
  const matchesEverything = /^(\/\*\*)+\/?$/.test(pattern)
  return {
    ant,
    literal: ant.literal,
    identity: pattern,
    clues: cluesOfAnt(ant, 'path'),
    matchesEverything,
    matchesPath,
    test: (target) => ant.matches(target.comparable),
    reachOf (route) {
      if (matchesEverything) return 'always'
      if (clash(ant.leading, route.leading)) return 'never'
      if (route.path !== undefined) return reachOfStatic(route.path, matchesPath)
      if (ant.covers(route.pattern)) return 'always'
      return route.mayFit(ant) ? 'maybe' : 'never'
    }
  }
}

function compilePath (literal: string): Compiled {
  const matchesPath = (comparable: string): boolean => comparable === literal
  return {
    literal,
    identity: literal,
    clues: [cluesOfPath(literal)],
    matchesPath,
    test: (target) => target.comparable === literal,
    reachOf ({ path, pattern }) {
      if (path !== undefined) return reachOfStatic(path, matchesPath)
      return pattern.matches(literal) ? 'maybe' : 'never'
    }
  }
}

function compileRegex ({ source, flags }: RegExp, routing: Routing): Compiled {
  // The flags g and y would make one request's result depend on the one before.
  const kept = flags.replace(/[gy]/g, '')
  const regex = new RegExp(source, routing.caseSensitive || kept.includes('i') ? kept : `${kept}i`)
  const matchesPath = (path: string): boolean =>
    regex.test(path) || (routing.ignoreTrailingSlash && path !== '/' && regex.test(`${path}/`))
  const matchesEverything = /^(\^\(\?:)?\^?(\\\/)?\.\*\$?(\)\$)?$/.test(source)
  const outlines = outlinesOfRegex(source, flags.includes('v') ? 'unicodeSets' : 'javascript') ?? [GAP]
  return {
    identity: `regex ${String(regex)}`,
    clues: matchesEverything ? [[]] : outlines.map((each) => [kindClue('regex')].concat(cluesOfOutline(each, 'path'))),
    matchesEverything,
    matchesPath,
    test: (target) => matchesPath(target.comparable) || (target.path !== target.comparable && matchesPath(target.path)),
    reachOf ({ path }) {
      if (matchesEverything) return 'always'
      return path === undefined ? 'maybe' : reachOfStatic(path, matchesPath)
    }
  }
}

function compileRoute (pattern: string, routing: Routing): Compiled {
  const wanted = foldCase(plainRoute(pattern), routing)
  // Spring's mvcMatchers take `**` and `{name}`. Here they range over the URLs of routes.
  const ant = /\*\*|\/\{/.test(pattern) ? new AntPattern(pattern.replace(/(.)\/$/, '$1'), routing) : undefined
  const verdicts = new Map<string, boolean>()

  function matchesRoute (url: string): boolean {
    let verdict = verdicts.get(url)
    if (verdict !== undefined) return verdict
    const spellings = spellingsOfRoute(url).map((each) => foldCase(each, routing))
    verdict = ant ? ant.matches(spellings[0] as string) : spellings.includes(wanted)
    verdicts.set(url, verdict)
    return verdict
  }
  return {
    identity: `route ${wanted}`,
    clues: ant ? cluesOfAnt(ant, 'route') : [cluesOfOutline(`\n${wanted}\n`, 'route')],
    test: ({ routeUrl }) => routeUrl !== undefined && matchesRoute(routeUrl),
    reachOf: ({ url }) => matchesRoute(url) ? 'always' : 'never'
  }
}
