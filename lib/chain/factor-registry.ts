// Where second factors, passkeys, providers and step-up meet. An account is the same on every chain, so this seam is
// the application's.
import type { Factor, Proofs, UserAuthentication } from '../../types/authentication.js'
import type { Awaitable } from '../../types/common.js'
import type { Mechanism } from '../../types/login.js'
import type { Account } from '../accounts/accounts.js'
import { SECOND_FACTORS } from '../authentication/factors.js'
import type { Markup } from '../http/pages/html.js'
import type { Exchange } from './exchange.js'
import type { FilterChain } from './filter-chain.js'
import type { Runtime } from './runtime.js'

/** Someone who is asked for a further proof. */
export interface Claimant {
  readonly user: UserAuthentication
  readonly account: Account | undefined
}

/** Where a page's forms are posted. */
export interface FormTarget {
  /** As browsers see it. */
  readonly action: string
  /** The CSRF token's field. */
  readonly token: Markup | undefined
  /** A checkbox. The page's first form shows it. */
  readonly choice?: { readonly name: string, readonly label: string } | undefined
  /** The factors that are asked for. */
  readonly factors: readonly Factor[]
  /** Whether the form comes first on its page, and so takes the focus. */
  readonly isFirst: boolean
}

/** A kind of second factor, as the second-factor page and step-up see it. */
export interface ProofMethod {
  readonly factors: readonly Factor[]
  /** The chain that serves its endpoints, by `source`. */
  readonly chain: object
  /** Where a user adds one, and what that page is called. */
  readonly enrolUrl: string
  readonly title: string
  /** Those of its factors that the claimant can give now. */
  availableTo (claimant: Claimant, exchange: Exchange): Awaitable<readonly Factor[]>
  /** Whether the request's body holds a proof of this kind. */
  isPresented (exchange: Exchange): boolean
  /** Uses the proof up. It gives nothing for a wrong one. */
  check (claimant: Claimant, exchange: Exchange): Promise<Proofs | undefined>
  form (target: FormTarget, exchange: Exchange): Markup
}

/** What a user is sent back to their provider for. */
export interface ProviderDemand {
  /** Zero where the user must sign in anew, whenever they last did. */
  readonly maxAgeSeconds: number
  readonly multiFactor: boolean
  /** A local URL. */
  readonly returnTo: string | undefined
}

/** An identity provider, as step-up sees it. */
export interface ProviderStepUp {
  readonly label: string
  /** Whether this login came from it. */
  hasVouchedFor (user: UserAuthentication): boolean
  /** Answers with a redirect to the provider. */
  sendBack (exchange: Exchange, demand: ProviderDemand): Promise<void>
}

/** A login that must wait. */
export interface Hold {
  readonly methods: readonly Factor[]
  /** Answers the request, once the login is held. */
  answer (exchange: Exchange): void
}

export interface GatedLogin {
  readonly user: UserAuthentication
  readonly mechanism: Mechanism
  readonly chain: FilterChain
}

/** Stands before the gates of every chain. */
export interface SecondFactorGate {
  decide (login: GatedLogin, exchange: Exchange): Promise<Hold | undefined>
  /** `cookie` is a digest of what stays the same in a remember-me cookie that has just been issued. */
  noteRemembered (user: UserAuthentication, chain: FilterChain, cookie: string): Promise<void>
  /** The account's owner has given a second factor. */
  noteSuccess (account: Account): Promise<void>
}

export class FactorRegistry {
  gate: SecondFactorGate | undefined = undefined
  readonly providers: ProviderStepUp[] = []
  readonly #methods: ProofMethod[] = []

  addMethod (method: ProofMethod): void {
    this.#methods.push(method)
  }

  /** One of each kind: the chain's own, or else another chain's. Codes come first, since they need no script. */
  methodsOn (chain: FilterChain | undefined): ProofMethod[] {
    const isOwn = (method: ProofMethod): boolean => method.chain === chain?.source
    const ranked = [...this.#methods.filter(isOwn), ...this.#methods.filter((method) => !isOwn(method))]
    return SECOND_FACTORS.flatMap((kind) => ranked.find(({ factors }) => factors[0] === kind) ?? [])
  }

  async availableTo (claimant: Claimant, exchange: Exchange): Promise<Factor[]> {
    const methods = this.methodsOn(exchange.chain)
    return (await Promise.all(methods.map((method) => method.availableTo(claimant, exchange)))).flat()
  }
}

const registries = new WeakMap<Runtime, FactorRegistry>()

export function factorsOf (runtime: Runtime): FactorRegistry {
  if (!registries.has(runtime)) registries.set(runtime, new FactorRegistry())
  return registries.get(runtime) as FactorRegistry
}
