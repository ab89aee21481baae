import { METHODS } from 'node:http'
import type { Contributions, Endpoint } from '../../types/login.js'
import { invalidOption } from '../errors/configuration.js'
import { expectLocalUrl, pathOf } from '../http/urls.js'
import { anyMatches, compileMatchers, type Matcher } from '../matching/matcher.js'
import type { Routing } from '../matching/routing.js'
import { requestsFor, type Selector } from '../matching/selectors.js'
import type { Target } from '../matching/target.js'
import { expectBoolean, expectFunction, expectKeys, expectOneOf, expectText, expectTexts } from '../support/expect.js'
import { ContributionList, type OnWithdrawal } from './contributions.js'
import type { Policy } from './policy.js'

/** `path` is decoded and has no query, and `url` is as it was given. */
export interface ListedEndpoint extends Endpoint {
  readonly label: string
  readonly url: string
  readonly isBuiltIn: boolean
}

const MEMBERS = ['role', 'methods', 'path', 'open', 'csrf', 'hasSecretQuery', 'handle']

/** Subpaths are known by their route, so that no route of the application's below the path is opened with them. */
const selectorsOf = ({ url, path, methods, isForSubpaths }: ListedEndpoint): Selector[] =>
  methods.flatMap((method): Selector[] =>
    isForSubpaths ? [{ kind: 'route', pattern: path.replaceAll(':', '::'), method }] : requestsFor(url, method))

function listed (endpoint: Endpoint): ListedEndpoint {
  const what = `The endpoint "${expectText(endpoint?.role, 'An endpoint\'s role')}"`
  const { label = `${endpoint.role} endpoint`, isOptional, isFiltered, needsLogin, remedy, ...rest } = endpoint
  const { isForSubpaths, ...described } = rest
  const { methods, path, handle } = expectKeys(described, MEMBERS, what)
  for (const method of expectTexts(methods, `${what}: methods`)) expectOneOf(method, METHODS, `${what}: a method`)
  for (const flag of ['open', 'csrf', 'hasSecretQuery'] as const) {
    expectBoolean(endpoint[flag] ?? true, `${what}: ${flag}`)
  }
  if ('handle' in endpoint) expectFunction(handle, `${what}: handle`)
  else if (endpoint.hasSecretQuery && !isFiltered) {
    throw invalidOption(
      `${what} has a secret query, but no handle.`,
      "add one: the application's own route would log it."
    )
  }
  expectLocalUrl(path, `${what}: path`)
  // A built-in feature's path is the application's choice, and a colon in it is text.
  if (!isFiltered && endpoint.label === undefined && /\/:\w/.test(path)) {
    throw invalidOption(`${what} has a parameter in its path.`, 'give it a fixed path, and read the query or the body.')
  }
  const isBuiltIn = endpoint.label !== undefined
  // A wildcard, since the router limits the length of a named parameter.
  return { ...endpoint, label, isBuiltIn, url: path, path: pathOf(path) + (isForSubpaths ? '/*' : '') }
}

/** The paths of one chain's features. */
export class EndpointList implements Contributions<Endpoint> {
  readonly #list: ContributionList<ListedEndpoint>
  readonly #policy: Policy
  #matchers: ReadonlyArray<readonly Matcher[]> = []
  readonly #dormant: Endpoint[] = []
  #awake: Partial<Endpoint> | undefined
  /** Those that have a route. */
  readonly served = new Set<ListedEndpoint>()

  constructor (policy: Policy, onWithdrawal: OnWithdrawal) {
    this.#list = new ContributionList('An endpoint', onWithdrawal)
    this.#policy = policy
  }

  get all (): readonly ListedEndpoint[] {
    return this.#list.all
  }

  add (given: Endpoint): void {
    const endpoint = listed(given)
    this.#list.add(endpoint)
    for (const selector of selectorsOf(endpoint)) {
      if (endpoint.open) this.#policy.open.add(selector)
      if (endpoint.csrf === false) this.#policy.csrfExempt.add(selector)
    }
  }

  /** For step-up, whose path stays the application's until a rule or a feature may send someone there. */
  addDormant (endpoint: Endpoint): void {
    if (this.#awake) this.add({ ...endpoint, ...this.#awake })
    else this.#dormant.push(endpoint)
  }

  /** With `isNeeded`, start-up stops unless this chain serves them. */
  wake ({ isNeeded = false } = {}): void {
    this.#awake = { isOptional: !isNeeded && this.#awake?.isOptional !== false }
    for (const endpoint of this.#dormant.splice(0)) this.addDormant(endpoint)
  }

  get isAwake (): boolean {
    return this.#awake !== undefined
  }

  /** Gives those that nothing on this chain has woken, once. */
  takeDormant (): ListedEndpoint[] {
    return this.#dormant.splice(0).map((endpoint) => listed({ ...endpoint, isOptional: true }))
  }

  /** Of an endpoint that has a route. */
  urlOf (role: string): string | undefined {
    return [...this.served].find((endpoint) => endpoint.role === role)?.url
  }

  seal (routing: Routing): void {
    this.#matchers = this.#list.seal().map((endpoint) => compileMatchers(selectorsOf(endpoint), routing))
  }

  get logout (): ListedEndpoint | undefined {
    return this.all.find(({ role, isFiltered }) => role === 'logout' && isFiltered)
  }

  isLogout (target: Target): boolean {
    return this.matching(target).some((endpoint) => endpoint === this.logout)
  }

  /** Those that a request is for. */
  matching (target: Target): ListedEndpoint[] {
    return this.all.filter((_endpoint, index) => anyMatches(this.#matchers[index] ?? [], target))
  }
}
