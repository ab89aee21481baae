// What x509() and preAuthenticated() share: something in front of the application has already checked who is calling.
import type { FastifyRequest } from 'fastify'
import type { UserDetailsService } from '../../types/authentication.js'
import type { Awaitable } from '../../types/common.js'
import type { Filter } from '../../types/http.js'
import type { Mechanism, Verified } from '../../types/login.js'
import { isUsername } from '../authentication/credentials.js'
import type { ChainBuilder } from '../chain/chain-builder.js'
import type { Exchange } from '../chain/exchange.js'
import { step } from '../chain/filters/step.js'
import { AuthenticationError } from '../errors/refusals.js'
import { orElse, thenWith } from '../support/awaitable.js'
import { withOwnTimeLimit } from '../support/time-limit.js'
import type { DetailsSource } from './options.js'
import { endLoginOfOthers } from './sign-out.js'
import type { LoginProof } from './verifier.js'

export interface VouchedSettings {
  detailsSource?: DetailsSource
  users?: UserDetailsService
}

/** Who is vouched for. */
export interface VouchedName {
  readonly name: string
  readonly roles?: readonly string[]
}

/** Finds nothing if nobody is vouched for. It throws an AuthenticationError for a name that cannot be read. */
export type NameReader = (request: FastifyRequest) => Awaitable<VouchedName | undefined>

/** `userOf` throws an AuthenticationError for a user who is not admitted. */
export const vouchedMechanism = (
  described: Pick<Mechanism, 'name' | 'scheme' | 'factor'>,
  settings: VouchedSettings,
  userOf: (vouched: VouchedName, request: FastifyRequest) => Awaitable<Verified>
): Mechanism =>
  withOwnTimeLimit({
    ...described,
    keeps: 'request',
    displaces: true,
    get details () {
      return settings.detailsSource
    },
    get users () {
      return settings.users
    },
    verify ({ username, roles }, request) {
      return isUsername(username)
        ? userOf({ name: username, roles: roles as VouchedName['roles'] }, request)
        : undefined
    }
  })

/** Signs in one request. Whoever is vouched for displaces the session's user, even if they then fail. */
export function vouchedLoginFilter (
  http: ChainBuilder,
  mechanism: Mechanism,
  readName: NameReader,
  users = mechanism.users
): Filter {
  // Now, and not when the chain is built: whether a service has a name decides the one in remember-me's stored series.
  if (users) http.runtime.sources.offerName(users, `chain ${http.name} ${mechanism.name}`)

  async function signIn (exchange: Exchange, proof: LoginProof, name?: string): Promise<undefined> {
    try {
      await http.seams.login.signIn(exchange.request, mechanism, proof)
    } catch (error) {
      exchange.authenticateAs(null)
      if (!(error instanceof AuthenticationError)) throw error
      if (name !== undefined) await endLoginOfOthers(exchange, name, undefined)
    }
  }

  const signInAs = (exchange: Exchange, vouched: VouchedName | undefined): Promise<undefined> | undefined =>
    vouched && signIn(exchange, { kind: mechanism.name, username: vouched.name, roles: vouched.roles }, vouched.name)

  return {
    name: mechanism.name,
    onRequest: step((exchange) => {
      // The mechanism that owns a request has the last word.
      if (exchange.claimedBy !== undefined || (exchange.attemptedBy && exchange.attemptedBy === exchange.owner)) return
      const found = orElse(
        () => exchange.runtime.inTime('The principal extractor', readName(exchange.request)),
        (error) => signIn(exchange, () => { throw error })
      )
      return thenWith(exchange, found, signInAs)
    })
  }
}
