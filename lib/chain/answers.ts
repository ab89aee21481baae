import type { FastifyReply, FastifyRequest } from 'fastify'
import type { ErrorHandler } from '../../types/http.js'
import type { StepUpDemand } from '../authorization/step-up.js'
import { invalidOption } from '../errors/configuration.js'
import type { AccessDeniedError, AuthenticationError, SecurityError } from '../errors/refusals.js'
import type { Choice } from '../matching/first-match.js'
import { ContributionList, type OnWithdrawal } from './contributions.js'

export type Translate = (request: FastifyRequest, error: AuthenticationError | AccessDeniedError) => Promise<void>

/** How one chain answers the requests that it refuses. */
export class Answers {
  /** The application's own entry point, which replaces those of the mechanisms. */
  entryPoint: ErrorHandler | undefined
  /** The application's entry points for some requests. They are tried before those of the mechanisms. */
  readonly entryPointsFor: Array<Choice<ErrorHandler>> = []
  /** Each may answer a refusal before anyone else, and tells whether it did. */
  readonly interceptors: ContributionList<(request: FastifyRequest, error: SecurityError) => boolean>
  /** Each adds its headers to the answer of a request that the firewall rejected, and that no filter sees. */
  readonly headers: ContributionList<(reply: FastifyReply) => void>
  /** Where each interactive login leads when no request was saved. */
  readonly landingPages: ContributionList<string>
  /** Answers a user who lacks only a proof. Without it they get a plain 401. */
  stepUp: ((request: FastifyRequest, demand: StepUpDemand) => Promise<void>) | undefined
  #translate: Translate | undefined

  constructor (onWithdrawal: OnWithdrawal) {
    this.interceptors = new ContributionList('An answer', onWithdrawal)
    this.headers = new ContributionList('A header', onWithdrawal)
    this.landingPages = new ContributionList('A landing page', onWithdrawal)
  }

  /** Where to send someone who has lost their way. */
  get startPage (): string {
    return this.landingPages.all[0] ?? '/'
  }

  /** Missing without `exceptionHandling()`. Refusals are then sent as they are. */
  get translate (): Translate | undefined {
    return this.#translate
  }

  translateWith (translate: Translate): void {
    if (this.#translate) throw invalidOption('Two configurers of one chain answer its refusals.', 'remove one.')
    this.#translate = translate
  }
}

type OwnAnswer = (request: FastifyRequest, reply: FastifyReply) => unknown

const ownAnswers = new WeakMap<Error, OwnAnswer>()

/** Has a refusal answered by this handler, wherever it ends up being thrown. */
export function withOwnAnswer<E extends Error> (error: E, answer: OwnAnswer): E {
  ownAnswers.set(error, answer)
  return error
}

export const ownAnswerOf = (error: Error): OwnAnswer | undefined => ownAnswers.get(error)
