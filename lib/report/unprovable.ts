// Finds rules that ask for a proof which no feature of the application gives.
import type { Factor } from '../../types/authentication.js'
import { describeProofRule, isProved, type ProofRule } from '../authorization/proof-rule.js'
import { factorsOf } from '../chain/factor-registry.js'
import type { FilterChain } from '../chain/filter-chain.js'
import { FILTER_ORDER } from '../chain/filters/filter-order.js'
import { describeRule } from '../chain/reasons.js'
import { describeRoute } from '../chain/route.js'
import type { Application } from '../routes/route-table.js'
import { isUserService } from '../sessions/sources.js'
import { provedForGood } from './given-proofs.js'

/** The built-in mechanisms whose users are none of the application's own making. */
const FACTORS_BY_MECHANISM = new Map<string, readonly Factor[]>([
  ['formLogin', ['password']],
  ['httpBasic', ['password']],
  ['requestApi', ['password']],
  ['rememberMe', []],
  ['securityContext', []],
  ['webAuthn', ['passkey']],
  ['x509', ['x509']],
  ['openidLogin', ['provider']],
  ['bearerToken', ['provider']]
])

const REMEDIES: Readonly<Record<Factor, string>> = {
  password: 'formLogin()',
  totp: 'multiFactor()',
  recoveryCode: 'multiFactor()',
  passkey: 'webAuthn()',
  oneTimeToken: 'a mechanism with that factor',
  provider: 'openidLogin() or oauth2ResourceServer()',
  x509: 'x509()'
}

/** The application's own mechanism, provider, filter or repository may claim any factor. */
const mayProveAnything = ({ mechanisms, holders, filters, policy }: FilterChain): boolean =>
  policy.loginStorage === 'repository' ||
  mechanisms.all.some(({ name }) => !FACTORS_BY_MECHANISM.has(name)) ||
  holders.some(({ source }) => !isUserService(source)) ||
  filters.some((name) => !FILTER_ORDER.some((builtIn) => builtIn === name))

export function warnOfUnprovableRules (chains: readonly FilterChain[], runtime: Application): void {
  const { routes, events } = runtime
  const mechanisms = chains.flatMap((chain) => chain.mechanisms.all)
  // Without a way to sign in, users come from the application's hooks.
  if (chains.some(mayProveAnything) || mechanisms.every(({ isProgrammatic }) => isProgrammatic)) return
  const available = [
    ...mechanisms.flatMap(({ name }) => FACTORS_BY_MECHANISM.get(name) ?? []),
    ...factorsOf(runtime).methodsOn(undefined).flatMap((method) => method.factors)
  ]
  const best = provedForGood(available)

  function check (rules: readonly ProofRule[] | undefined, place: () => string): void {
    const rule = rules?.find((each) => !isProved(each, best))
    if (!rule) return
    const missing = rule.oneOf?.find((factor) => !available.includes(factor))
    events.warn(
      'FST_SEC_RULE_UNPROVABLE',
      `The ${place()} asks for ${describeProofRule(rule).join(' and ')}, which no way to sign in can give. ` +
      `Fix: add ${missing ? REMEDIES[missing] : 'multiFactor() or webAuthn()'}, or change the rule.`
    )
  }

  for (const rule of chains.flatMap(({ policy }) => policy.rules?.all ?? [])) {
    check(rule.access.proofs, () => `rule ${describeRule(rule)}`)
  }
  // Fastify's HEAD route would repeat what is said of its GET.
  for (const route of routes.all.filter(({ hooked, methods }) => hooked && methods.join() !== 'HEAD')) {
    check(route.requirement?.proofs, () => `route ${describeRoute(route)}`)
  }
}
