import type { FastifyRequest } from 'fastify'
import type { Credentials, Proofs, UserAuthentication } from '../../types/authentication.js'
import type { Awaitable } from '../../types/common.js'
import type { LoginGate, LoginOutcome, LoginPipeline, Mechanism } from '../../types/login.js'
import type { AccountKey } from '../accounts/store/store.js'
import type { Origin } from '../sessions/sources.js'
import type { ContributionList } from './contributions.js'

/** Credentials that can be guessed, for one name. */
export interface Guess {
  readonly request: FastifyRequest
  readonly username: string
  /** What is guessed at: the password that the chain's sources check, or a secret of another kind, by its name. */
  readonly target: Credentials | string
  /** Whether the password is left alone until the account's limit has answered. */
  readonly asksLimitFirst?: boolean
}

/** A guard that sees guesses alone. */
export type Throttle = (guess: Guess) => Promise<(outcome: LoginOutcome) => Promise<void>>

/** Drops what the browser holds for anyone but this user. Without an origin, the user was refused. */
export type DisplaceStep = (request: FastifyRequest, username: string, origin: Origin | undefined) => Promise<void>

/** A proof that was right. */
export interface Proved {
  readonly proofs: Proofs
  /** Set where it was the first of a new second factor, which the account's other logins have not passed. */
  readonly endsOtherLoginsOf?: AccountKey
}

/** It rejects for a wrong proof, and limits guesses by itself. */
export type ProofCheck = () => Promise<Proved>

/** With both, both must be right. With neither, the step-up fails. */
export interface StepUpProof {
  /** As the client sent it. */
  readonly password?: { readonly value: unknown } | undefined
  readonly check?: ProofCheck | undefined
}

/** A login that waits for its second factor. */
export interface AwaitedLogin {
  readonly user: UserAuthentication
  readonly mechanism: Mechanism
  /** Goes on with the chain's gates. After a wrong proof the login stays held. */
  finish (check: ProofCheck): Promise<UserAuthentication>
}

/** The pipeline as the built-in features see it. `login/pipeline.ts` runs it. */
export interface ChainLogin extends LoginPipeline {
  readonly gates: ContributionList<LoginGate>
  readonly throttles: ContributionList<Throttle>
  readonly onDisplace: ContributionList<DisplaceStep>
  /**
   * Like `signIn`, for a user whose credentials were verified a moment ago. It makes no promise unless a step must run.
   */
  signInCached (request: FastifyRequest, mechanism: Mechanism, user: UserAuthentication): Awaitable<unknown>
  /** The request may be another chain's. */
  awaitedLogin (request: FastifyRequest): Promise<AwaitedLogin | undefined>
  /** Adds to the login of a user whom `signedInClaimant` gave. The session gets a new id. */
  stepUp (request: FastifyRequest, user: UserAuthentication, proof: StepUpProof): Promise<UserAuthentication>
  /** Whether a logout would have anything to do, for a request whose session has no login. */
  hasMoreToEnd (request: FastifyRequest): boolean
  /** `user` is for a session whose login no longer counts. */
  signOut (request: FastifyRequest, user?: UserAuthentication): Promise<string | undefined>
}
