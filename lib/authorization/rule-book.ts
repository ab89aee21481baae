import type { Authentication } from '../../types/authentication.js'
import type { Awaitable } from '../../types/common.js'
import { FEW_MATCHERS, MatcherIndex } from '../matching/matcher-index.js'
import type { RouteShape } from '../matching/route-shape.js'
import { Subject } from '../matching/subject.js'
import type { Alias, Readings, Target } from '../matching/target.js'
import { andThen, thenWith } from '../support/awaitable.js'
import { KEYWORDS } from './conditions.js'
import type { Requirement } from './requirement.js'
import type { Rule } from './rule.js'

/** A request with all that the rules need to know of it. */
export interface JudgedRequest extends Target {
  readonly requirement: Requirement | undefined
  readonly readings: Readings | undefined
}

export interface Decision {
  readonly granted: boolean
  /** A URL rule, the route's `authorize` option, or the lack of both. */
  readonly by: Rule | 'route' | 'nothing'
}

/** The proofs that the rule or option behind a decision asks for. */
export function proofsBehind ({ by }: Decision, { requirement }: JudgedRequest): Requirement['proofs'] {
  if (by === 'nothing') return undefined
  return by === 'route' ? requirement?.proofs : by.access.proofs
}

/** Whether an option decides on a request that no rule matches. */
export const standsAlone = (requirement: Requirement | undefined): requirement is Requirement =>
  requirement !== undefined && !requirement.isInherited

/** A route's option narrows the URL rule. Only `anyRequest()` ever gives way to it. */
export function yieldsTo ({ matcher, access }: Rule, requirement: Requirement | undefined): boolean {
  return (
    standsAlone(requirement) &&
    matcher.selector.kind === 'any' &&
    (requirement.opens || access.condition === KEYWORDS.denyAll)
  )
}

const decisionBy = (by: Rule, granted: boolean): Decision => ({ granted, by })

export const indexOfRules = (rules: readonly Rule[]): MatcherIndex<Rule> =>
  new MatcherIndex(rules, ({ matcher }) => matcher)

/** A chain's URL rules, in order. */
export class RuleBook {
  readonly all: readonly Rule[]
  readonly index: MatcherIndex<Rule>
  /** The rules that a path of a shape could match, by method. Null stands for too many to ask in turn. */
  readonly #byShape = new Map<RouteShape, Map<string, readonly Rule[] | null>>()
  #places: Map<Rule, number> | undefined

  constructor (rules: readonly Rule[]) {
    this.all = rules
    this.index = indexOfRules(rules)
  }

  /** The rules that a path of this shape could match. */
  candidates (shape: RouteShape, method: string, most?: number): readonly Rule[] {
    const reaches = ({ matcher }: Rule): boolean => matcher.reach(method, shape) !== 'never'
    return this.index.filter(Subject.someOf(method, shape), reaches, most)
  }

  isBefore (rule: Rule, other: Rule): boolean {
    this.#places ??= new Map(this.all.map((each, place) => [each, place]))
    return (this.#places.get(rule) as number) < (this.#places.get(other) as number)
  }

  /** Everything but the route's `check`. What neither a rule nor a route option covers is denied. */
  decide (request: JudgedRequest, authentication: Authentication | null): Awaitable<Decision> {
    const own = this.#decideOn(request.requirement, authentication, request)
    return request.readings ? this.#narrow(own, request.readings, request, authentication) : own
  }

  /** The first refusal that any of the readings meets. */
  refusalOf (
    readings: Readings,
    request: JudgedRequest,
    authentication: Authentication | null
  ): Awaitable<Decision | undefined> {
    const { variants, aliases } = readings
    const judges = [
      ...variants.map((variant) => () => this.#decideOn(request.requirement, authentication, variant)),
      ...aliases.map((alias) => () => this.#decideOnAlias(alias, request, authentication))
    ]
    const unlessGranted = (decision: Decision | undefined): Decision | undefined =>
      decision?.granted ? undefined : decision
    return judges.reduce<Awaitable<Decision | undefined>>(
      (earlier, judge) => andThen(earlier, (refusal) => refusal ?? andThen(judge(), unlessGranted)), undefined)
  }

  /**
   * Whether an alias's rule holds for a request that `own` decides. One that comes later does not, unless it is for
   * that one path: `/users` can be open before a rule for `/users/*`, which also matches `/users/`.
   */
  outranks (rule: Rule, own: Rule | undefined): boolean {
    return rule.matcher.literal !== undefined || own === undefined || this.isBefore(rule, own)
  }

  firstFor (target: Target): Rule | undefined {
    const rules = this.#fewFor(target)
    if (!rules) return this.#lookUp(target)
    for (const rule of rules) if (rule.matcher.matches(target)) return rule
    return undefined
  }

  #decideOn (
    requirement: Requirement | undefined,
    authentication: Authentication | null,
    target: Target
  ): Awaitable<Decision> {
    if (requirement && !requirement.holds(authentication)) return { granted: false, by: 'route' }
    const rule = this.firstFor(target)
    if (rule && !yieldsTo(rule, requirement)) {
      return thenWith(rule, rule.access.grants(authentication, target, rule.matcher), decisionBy)
    }
    return standsAlone(requirement) ? { granted: true, by: 'route' } : { granted: false, by: 'nothing' }
  }

  #narrow (
    own: Awaitable<Decision>,
    readings: Readings,
    request: JudgedRequest,
    authentication: Authentication | null
  ): Awaitable<Decision> {
    return andThen(own, (decision) =>
      decision.granted
        ? andThen(this.refusalOf(readings, request, authentication), (refusal) => refusal ?? decision)
        : decision
    )
  }

  #decideOnAlias (
    alias: Alias,
    request: JudgedRequest,
    authentication: Authentication | null
  ): Awaitable<Decision | undefined> {
    const rule = this.firstFor(alias)
    if (!rule || rule.matcher.matches(request) || (alias.isGuess && rule.matcher.literal === undefined)) {
      return undefined
    }
    if (!this.outranks(rule, this.firstFor(request))) return undefined
    return thenWith(rule, rule.access.grants(authentication, alias, rule.matcher), decisionBy)
  }

  #fewFor ({ shape, method }: Target): readonly Rule[] | null {
    if (!shape) return this.all.length > FEW_MATCHERS ? null : this.all
    const known = this.#byShape.get(shape)?.get(method)
    return known === undefined ? this.#learn(shape, method) : known
  }

  #learn (shape: RouteShape, method: string): readonly Rule[] | null {
    const candidates = this.candidates(shape, method, FEW_MATCHERS + 1)
    const rules = candidates.length > FEW_MATCHERS ? null : candidates
    const byMethod = this.#byShape.get(shape) ?? new Map<string, readonly Rule[] | null>()
    this.#byShape.set(shape, byMethod.set(method, rules))
    return rules
  }

  #lookUp (target: Target): Rule | undefined {
    const { shape, method } = target
    // An alias has the URL of the real route, and a shape of its own.
    return this.index.find(Subject.ofRequest(target), ({ matcher }) =>
      matcher.matches(target) &&
      (matcher.selector.kind !== 'route' || !shape || matcher.reach(method, shape) !== 'never')
    )
  }
}
