import type { AuthenticationProvider } from '../../../types/authentication.js'
import type { ErrorHandler } from '../../../types/http.js'
import type { EntryPoint, Mechanism } from '../../../types/login.js'
import type {
  AccessTokenOptions, ClaimsValidator, JwtOptions, OpaqueTokenOptions
} from '../../../types/resource-server.js'
import { vouch } from '../../authentication/authentication.js'
import { AuthenticationManagerBuilder } from '../../authentication/manager-builder.js'
import { OBSERVER } from '../../authentication/observer.js'
import type { ProviderManager } from '../../authentication/provider-manager.js'
import type { ChainBuilder } from '../../chain/chain-builder.js'
import { type Exchange, exchangeOf } from '../../chain/exchange.js'
import { runHandler } from '../../chain/refuse.js'
import { sendRefusal } from '../../chain/send-refusal.js'
import { invalidOption } from '../../errors/configuration.js'
import { headerLogin } from '../../login/header-login.js'
import {
  type DetailsOption, detailsOption, type DetailsSource, type EntryPointOption, entryPointOption
} from '../../login/options.js'
import { rolesClaim } from '../../oauth/claims.js'
import { missingClaims } from '../../oauth/missing-claims.js'
import { validatorsOf } from '../../oauth/validators.js'
import { expectFunction, expectHeaderValue, expectText } from '../../support/expect.js'
import { withOwnTimeLimit } from '../../support/time-limit.js'
import { bearerTokenFilter, challengesOf, credentialsOf, INVALID_TOKEN, stepUpChallenge } from './filter.js'
import { opaqueFormat } from './introspection.js'
import { jwtFormat } from './jwt.js'
import {
  claimNamesOf, type ClaimSettings, invalidToken, type TokenFormat, tokenVerifier, type TokenVerifier
} from './tokens.js'

/** RFC 6750, section 2.1. */
const TOKEN_SYNTAX = /^[\w.~+/-]+=*$/

export interface ResourceServerConfigurer extends DetailsOption, EntryPointOption {}

/**
 * Accepts an identity provider's access tokens in the Authorization header. It never signs a session in.
 * An `authenticationEntryPoint` finds the challenge already on the reply.
 */
export class ResourceServerConfigurer {
  readonly #claims: ClaimSettings = { validators: [] }
  readonly #settings: { detailsSource?: DetailsSource, entryPoint?: ErrorHandler } = {}
  readonly #mechanism = this.#describe()
  #manager: ProviderManager | undefined
  #format: TokenFormat | undefined
  #isSigned = false
  #challenges = challengesOf('Realm')

  constructor () {
    Object.assign(this, detailsOption(this.#settings), entryPointOption(this.#settings))
  }

  /** Checks signed tokens here, with the provider's keys. */
  jwt (options: JwtOptions): this {
    this.#isSigned = true
    return this.#accept(jwtFormat(options), options)
  }

  /** Asks the provider about each token. */
  opaqueToken (options: OpaqueTokenOptions): this {
    return this.#accept(opaqueFormat(options), options)
  }

  /** The claim that must hold the audience. The default is `aud`. */
  audienceClaim (claim: string): this {
    this.#claims.audienceClaim = expectText(claim, 'audienceClaim')
    return this
  }

  /** Adds a check of a token's claims. Anything but `true` refuses the token. */
  validate (validator: ClaimsValidator): this {
    this.#claims.validators.push(expectFunction(validator, 'validate'))
    return this
  }

  /** The claim that names the user. The default is `sub`. */
  nameClaim (claim: string): this {
    this.#claims.nameClaim = expectText(claim, 'nameClaim')
    return this
  }

  /** Reads roles from a claim: a name, a dotted path or a list of keys. The default prefix is `ROLE_`. */
  authoritiesClaim (claim: string | readonly string[], prefix?: string): this {
    this.#claims.roles = rolesClaim(claim, prefix)
    return this
  }

  realmName (realm: string): this {
    this.#challenges = challengesOf(expectHeaderValue(realm, 'realmName'))
    return this
  }

  init (http: ChainBuilder): void {
    http.seams.mechanisms.add(this.#mechanism)
  }

  async configure (http: ChainBuilder): Promise<void> {
    if (!this.#format) {
      throw invalidOption(
        `oauth2ResourceServer() in chain "${http.name}" cannot check tokens.`,
        'add jwt({ issuer, audience }) or opaqueToken({ … }).'
      )
    }
    const { events, inTime } = http.runtime
    const noteMissing = missingClaims(`oauth2ResourceServer() in chain "${http.name}"`, events)
    const verify = await tokenVerifier(this.#format, this.#claims, inTime, noteMissing)
    // A provider may withdraw an opaque token, and a validator change its mind, so they are asked each time.
    this.#manager = await tokenManager(http, verify, this.#isSigned && this.#claims.validators.length === 0)
    http.addFilter(bearerTokenFilter({
      mechanism: this.#mechanism,
      signIn: headerLogin(http, this.#mechanism, 'token', credentialsOf),
      challenges: this.#challenges,
      refuseToken: (exchange, error) => this.#refuseToken(exchange, error)
    }))
  }

  #describe (): Mechanism {
    const settings = this.#settings
    const manager = (): ProviderManager | undefined => this.#manager
    const entryPoint = (): EntryPoint => ({
      kind: 'challenge',
      challenge: this.#challenges.missing,
      deniedChallenge: this.#challenges.insufficientScope,
      stepUpChallenge: ({ multiFactor, maxAgeSeconds }) =>
        stepUpChallenge(this.#challenges, multiFactor ? this.#format?.multiFactorAcr ?? [] : [], maxAgeSeconds),
      handler: settings.entryPoint,
      failureHandler: (request, _reply, error) => this.#refuseToken(exchangeOf(request), error)
    })
    return withOwnTimeLimit({
      name: 'bearerToken',
      keeps: 'request',
      scheme: { name: 'bearerAuth', definition: { type: 'http', scheme: 'bearer' } },
      owns: ({ headers }) => /^bearer(?:\s|$)/i.test(headers.authorization ?? ''),
      get manager () { return manager() },
      get details () { return settings.detailsSource },
      get entryPoint () { return entryPoint() }
    })
  }

  #accept (format: TokenFormat, options: AccessTokenOptions): this {
    if (this.#format) {
      throw invalidOption(
        'oauth2ResourceServer() was given a second jwt() or opaqueToken(), which would drop the first.',
        'give each its own chain.'
      )
    }
    this.#format = format
    Object.assign(this.#claims, claimNamesOf(options))
    this.#claims.validators.push(...validatorsOf(options))
    return this
  }

  #refuseToken (exchange: Exchange, error: Parameters<ErrorHandler>[2]): Promise<void> {
    const { reply } = exchange
    reply.code(INVALID_TOKEN.statusCode).header('www-authenticate', this.#challenges.invalidToken)
    return runHandler(exchange, this.#settings.entryPoint, error, () => sendRefusal(reply, INVALID_TOKEN))
  }
}

/** Stands for the issuer: a token's subject is no local user, whatever their name. */
const TOKENS = 'tokens'

/**
 * A manager of the tokens' own, which shares only the event publisher with the chain's.
 * Tokens thus never count as a source of users, and no other provider can accept one that failed.
 */
async function tokenManager (http: ChainBuilder, verify: TokenVerifier, mayCache: boolean): Promise<ProviderManager> {
  const builder = new AuthenticationManagerBuilder().setSharedObject(OBSERVER, http.getSharedObject(OBSERVER))
  builder.inheritFrom(http.authenticationBuilder)
  builder.parentAuthenticationManager(null).authenticationProvider(withOwnTimeLimit<AuthenticationProvider>({
    supports: ({ kind }) => kind === 'bearer',
    async authenticate ({ token }) {
      if (typeof token !== 'string' || !TOKEN_SYNTAX.test(token)) throw invalidToken('it is malformed')
      const { user, expiresAt } = await verify(token)
      return vouch(user, { source: verify, issuer: TOKENS, validUntil: mayCache ? expiresAt : 0 })
    }
  }))
  return await builder.build() as ProviderManager
}
