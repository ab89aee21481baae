import type { FastifyInstance, InjectOptions, LightMyRequestResponse } from 'fastify'
import type { LoginOffer } from '../../types/login.js'
import type { FilterChain } from '../chain/filter-chain.js'
import { injectMarked } from '../chain/marked-requests.js'
import { ConfigurationError } from '../errors/configuration.js'
import { inspectionOf } from '../report/inspection.js'
import { findInstallations, installationsOf } from '../report/installations.js'
import { expectKeys } from '../support/expect.js'
import { CookieJar } from './cookie-jar.js'
import { lowerCased, prepare, type TestRequest } from './request.js'

export interface BrowserOptions {
  /** Sent with every request. `accept` is `text/html` unless it is set here. */
  readonly headers?: InjectOptions['headers']
  /** The name of the chain to sign in to and out of. The default is the last one with form login. */
  readonly chain?: string
}

type Verb = (url: string, options?: Omit<TestRequest, 'url' | 'method'>) => Promise<LightMyRequestResponse>

/** One visitor. It keeps cookies and adds CSRF tokens, and follows no redirect. */
export interface Browser extends Readonly<
  Record<'get' | 'head' | 'options' | 'post' | 'put' | 'patch' | 'delete', Verb>
> {
  /** The values in the jar, by name. */
  readonly cookies: Readonly<Record<string, string>>
  inject (request: TestRequest | string): Promise<LightMyRequestResponse>
  /** Posts the login form, with any further `fields`. Gives the endpoint's answer, also when the login fails. */
  login (username: string, password: string, fields?: Record<string, string>): Promise<LightMyRequestResponse>
  /** Gives a held login an authenticator app's code or a recovery code, with any further `fields`. */
  secondFactor (code: string, fields?: Record<string, string>): Promise<LightMyRequestResponse>
  /** Proves the signed-in user again, as a step-up asks. */
  confirm (proof: { readonly password?: string, readonly code?: string }): Promise<LightMyRequestResponse>
  /** Posts to the logout endpoint, and gives its answer. */
  logout (): Promise<LightMyRequestResponse>
}

function pathOf ({ url, path }: InjectOptions): string {
  const target = url ?? path ?? '/'
  const text = typeof target === 'string' ? target : target.pathname
  return text.replace(/^https?:\/\/[^/]*|[?#].*/gs, '') || '/'
}

const formOf = ({ mechanisms }: FilterChain): LoginOffer['form'] => mechanisms.offer.form

const logoutUrlOf = ({ endpoints }: FilterChain): string | undefined => endpoints.logout?.url

export function browser (app: FastifyInstance, options: BrowserOptions = {}): Browser {
  const { headers: defaults, chain: chainName } = expectKeys(options, ['headers', 'chain'], 'The options of browser()')
  const jar = new CookieJar()

  async function inject (request: TestRequest | string): Promise<LightMyRequestResponse> {
    const { options, withToken } = prepare(request)
    await app.ready()
    // Cookies have the paths that browsers see.
    const path = findInstallations(app)[0]?.site.publicUrl(pathOf(options)) ?? pathOf(options)
    const headers: NonNullable<InjectOptions['headers']> = {
      accept: 'text/html',
      ...lowerCased(defaults),
      ...options.headers
    }
    // Of two cookies with one name the first counts, so the test's own go before the jar's.
    const own = Object.entries(options.cookies ?? {}).map(
      ([name, value]) => `${name}=${encodeURIComponent(typeof value === 'string' ? value : String(value.value))}`
    )
    const cookie = [headers.cookie ?? [], own, jar.pairsFor(path)].flat().join('; ')
    const response = await injectMarked(
      app,
      { ...options, cookies: {}, headers: { ...headers, ...(cookie && { cookie }) } },
      { withToken }
    )
    jar.take(response, path)
    return response
  }

  /** With `isShared`, another chain's will do where the browser's own has none. */
  async function find<T> (
    read: (chain: FilterChain) => T | undefined,
    caller: string,
    feature: string,
    { isShared = false } = {}
  ): Promise<T> {
    await app.ready()
    const chains = installationsOf(app, 'browser()').flatMap(({ fastify }) => inspectionOf(fastify)?.proxy.chains ?? [])
    const named = chains.filter(({ name }) => chainName === undefined || name === chainName)
    const chain = named.findLast(formOf) ?? named.at(-1)
    const found = chain && [chain, ...isShared ? chains : []].map(read).find(Boolean)
    if (found) return found
    const searched = chainName === undefined ? 'The application has no' : `There is no chain "${chainName}" with`
    throw new ConfigurationError('FST_SEC_FEATURE_MISSING', `${searched} ${feature}, which ${caller} needs.`,
      `add http.${feature}, or use injectAs(). The chains are ${chains.map(({ name }) => `"${name}"`).join(', ')}.`)
  }

  async function prove (role: string, caller: string, feature: string, form: object): Promise<LightMyRequestResponse> {
    const url = await find(({ endpoints }) => endpoints.urlOf(role), caller, feature, { isShared: true })
    const given = Object.entries(form).filter(([, value]) => value !== undefined)
    return await inject({ method: 'POST', url, form: Object.fromEntries(given) })
  }

  const verb = (method: NonNullable<InjectOptions['method']>): Verb => (url, more) => inject({ ...more, method, url })

  return {
    get cookies () { return jar.values },
    inject,
    get: verb('GET'),
    head: verb('HEAD'),
    options: verb('OPTIONS'),
    post: verb('POST'),
    put: verb('PUT'),
    patch: verb('PATCH'),
    delete: verb('DELETE'),

    async login (username, password, fields = {}) {
      const { action, usernameParameter, passwordParameter } = await find(formOf, 'login()', 'formLogin()')
      return await inject({
        method: 'POST',
        url: action,
        form: { [usernameParameter]: username, [passwordParameter]: password, ...fields }
      })
    },

    secondFactor: (code, fields) => prove('secondFactor', 'secondFactor()', 'multiFactor()', { code, ...fields }),

    confirm: async (proof) => await prove('stepUp', 'confirm()', 'stepUp().confirmUrl(url)',
      expectKeys(proof, ['password', 'code'], 'The argument of confirm()')),

    logout: async () => await inject({ method: 'POST', url: await find(logoutUrlOf, 'logout()', 'logout()') })
  }
}
