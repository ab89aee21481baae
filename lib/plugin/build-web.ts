import type { ChainConfigurer, SecurityPluginConfigurer } from '../../types/configurer.js'
import { freeName } from '../accounts/free-names.js'
import { AuthenticationManagerBuilder } from '../authentication/manager-builder.js'
import { type AuthenticationObserver, OBSERVER } from '../authentication/observer.js'
import type { Runtime } from '../chain/runtime.js'
import type { FilterChainProxy } from '../routes/filter-chain-proxy.js'
import { originOf } from '../sessions/sources.js'
import { DEFAULT_CALLBACK_SECONDS, startLimitMs, timerMs } from '../support/time-limit.js'
import { HttpSecurity } from '../web/http-security.js'
import { WebSecurity } from '../web/web-security.js'

const DEFAULT_CHAIN: ChainConfigurer = { configure: (http) => http.formLogin().and().httpBasic() }

/** Hands the builders to the application's configurer, and builds them. */
export async function buildWeb (configurer: SecurityPluginConfigurer, runtime: Runtime): Promise<FilterChainProxy> {
  const global = new AuthenticationManagerBuilder()
  const web = new WebSecurity(runtime, global).setSharedObject(OBSERVER, observerOf(runtime, configurer))
  await configurer.authentication?.(global)
  await configurer.web?.(web)

  for (const chain of chainsOf(configurer)) {
    const http = new HttpSecurity({ disableDefaults: chain.disableDefaults ?? configurer.disableDefaults })
    for (const factory of configurer.defaultConfigurers ?? []) http.apply(factory())
    await chain.authentication?.(http.authenticationBuilder)
    await chain.configure(http)
    web.addSecurityFilterChainBuilder(http)
  }
  return await web.build() as FilterChainProxy
}

function chainsOf (configurer: SecurityPluginConfigurer): ChainConfigurer[] {
  const chains = [...configurer.chains ?? []]
  if (configurer.configure) chains.push({ configure: configurer.configure.bind(configurer) })
  return chains.length > 0 ? chains : [DEFAULT_CHAIN]
}

const observerOf = (
  { fastify, events, stamps, logins, sources, proofs, accounts, inTime }: Runtime,
  { callbackTimeoutSeconds }: SecurityPluginConfigurer
): AuthenticationObserver => ({
  inTime,
  timeLimitMs: timerMs(callbackTimeoutSeconds ?? DEFAULT_CALLBACK_SECONDS),
  startLimitMs: startLimitMs(fastify.initialConfig),
  succeeded: (authentication, mechanism) => events.loginSucceeded(authentication, mechanism),
  failed: (error, username, mechanism) => events.loginFailed(error, username, mechanism),
  warn: (code, message, fields) => events.warn(code, message, fields),
  upgrading: (before, after) => stamps.noteUpgrade(before, after),
  async userChanged (users, username, signOut) {
    proofs.forget(username)
    if (!signOut) return
    const origin = sources.originOfService(users)
    // A provider that takes passwords may well check them against this very table.
    await logins.revoke(username, origin, signOut, ({ session: { login } }) =>
      !sources.areNamesakes(origin, { ...originOf(login), hasOwnUsers: login.users !== undefined }))
  },
  nameIsFree: (users, username) => freeName({ accounts, inTime }, users, username)
})
