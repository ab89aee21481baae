// What a user can do about the proofs that they lack.
import type { Factor } from '../../../types/authentication.js'
import { provenanceOf } from '../../authentication/authentication.js'
import { FIRST_FACTORS, SECOND_FACTORS } from '../../authentication/factors.js'
import { passwordOf } from '../../authentication/stored-password.js'
import { loadUser } from '../../authentication/users/load-user.js'
import { helpfulFactors, type ProofRule } from '../../authorization/proof-rule.js'
import type { Exchange } from '../../chain/exchange.js'
import { type Claimant, factorsOf, type ProviderStepUp } from '../../chain/factor-registry.js'
import { enrolmentsFor } from '../../login/proof-pages.js'

export interface Choices {
  /** The factors that the user can give, and that would help. */
  readonly methods: readonly Factor[]
  /** Set where `provider` is among them. */
  readonly provider: ProviderStepUp | undefined
  /** Where to add a second factor, for a user who needs one and has none that would do. */
  readonly enrolUrl: string | undefined
  /** Whether the user needs a second factor, and has one. */
  readonly hasSecondFactor: boolean
  /** Set where signing in anew may give what only a login of the application's own can check. */
  readonly loginUrl: string | undefined
}

async function hasPassword ({ chain, runtime }: Exchange, { user }: Claimant): Promise<boolean> {
  const { source, issuer, users, byPassword, lookupName = user.name } = provenanceOf(user) ?? {}
  if (issuer !== undefined || !chain?.manager) return false
  // The chain itself vouches for a user whom no source of passwords did.
  if (!users && source === chain.source && user.factors?.password !== undefined) return false
  if (byPassword || user.factors?.password !== undefined) return true
  // A directory gives no password, so only one who has come by a provider is taken to have none.
  if (user.factors?.provider === undefined) return true
  const account = users && await loadUser(users, lookupName, runtime.inTime)
  return Boolean(account && passwordOf(account))
}

function ownLoginUrl ({ chain }: Exchange, wanted: readonly Factor[], { user }: Claimant): string | undefined {
  const hasOwnLogin = chain?.mechanisms.all.some(({ keeps, verify }) => keeps === 'session' && verify)
  const gaveOne = wanted.some((factor) => factor !== 'provider' && user.factors?.[factor] !== undefined)
  return hasOwnLogin && gaveOne ? chain?.mechanisms.loginPage?.url : undefined
}

/** Without a rule, any proof will do. */
export async function choicesOf (
  exchange: Exchange,
  claimant: Claimant,
  rules: readonly ProofRule[]
): Promise<Choices> {
  const factors = factorsOf(exchange.runtime)
  const { user, account } = claimant
  const helpful = rules.flatMap((rule) => helpfulFactors(rule, user))
  const helps = (factor: Factor): boolean => helpful.length === 0 || helpful.includes(factor)
  const provider = helps('provider') ? factors.providers.find((each) => each.hasVouchedFor(user)) : undefined
  const second = (await factors.availableTo(claimant, exchange)).filter(helps)
  const password = helps('password') && await hasPassword(exchange, claimant)

  const needed = rules.flatMap((rule) => neededSecondFactors(rule, claimant))
  const hasSecondFactor = second.some((factor) => needed.includes(factor))
  const enrolment = enrolmentsFor(exchange).find((method) => method.factors.some((factor) => needed.includes(factor)))
  const mayEnrol = account !== undefined && account.standing !== 'doubtful'
  return {
    methods: [...password ? ['password' as const] : [], ...second, ...provider ? ['provider' as const] : []],
    provider,
    enrolUrl: mayEnrol && !hasSecondFactor ? enrolment?.enrolUrl : undefined,
    hasSecondFactor,
    loginUrl: ownLoginUrl(exchange, FIRST_FACTORS.filter(helps), claimant)
  }
}

/** One of these is needed, whatever first factor is given. */
function neededSecondFactors (rule: ProofRule, { user }: Claimant): readonly Factor[] {
  const helpful = helpfulFactors(rule, user)
  if (helpful.every((factor) => SECOND_FACTORS.includes(factor))) return helpful
  return rule.multiFactor && helpful.includes('totp') ? SECOND_FACTORS : []
}
