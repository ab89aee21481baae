import type { ChainConfigurer, SecurityPluginConfigurer } from '../../types/configurer.js'
import { invalidOption } from '../errors/configuration.js'
import { isThenable } from '../support/awaitable.js'
import { expectArray, expectBoolean, expectFunction, expectKeys } from '../support/expect.js'
import { isPlainObject } from '../support/plain-data.js'

const CHAIN_MEMBERS = ['configure', 'authentication', 'disableDefaults']
const MEMBERS = [
  ...CHAIN_MEMBERS,
  'chains',
  'web',
  'defaultConfigurers',
  'baseUrl',
  'secret',
  'store',
  'accountStore',
  'session',
  'hooks',
  'callbackTimeoutSeconds'
]

/**
 * A misspelt `configure` would otherwise leave the application on the default rules.
 * A class may have members of its own.
 */
function expectMembers (
  configurer: SecurityPluginConfigurer | ChainConfigurer,
  members: readonly string[],
  what: string
): void {
  if (typeof configurer !== 'object' || configurer === null || Array.isArray(configurer) || isThenable(configurer)) {
    throw invalidOption(
      `${what} is not an object.`,
      'pass { configure (http) { … } }; a bare function or a promise cannot work.'
    )
  }
  if (isPlainObject(configurer)) expectKeys(configurer, members, what)
  for (const method of ['configure', 'authentication', 'web'] as const) {
    if (members.includes(method) && method in configurer) {
      expectFunction((configurer as SecurityPluginConfigurer)[method], `${what}'s ${method}`)
    }
  }
  expectBoolean(configurer.disableDefaults ?? false, 'disableDefaults')
}

export function expectPluginConfigurer (configurer: SecurityPluginConfigurer): void {
  expectMembers(configurer, MEMBERS, 'The configurer')
  for (const chain of expectArray(configurer.chains ?? [], 'chains')) {
    expectMembers(chain, CHAIN_MEMBERS, 'A chain')
    expectFunction(chain.configure, 'A chain\'s configure')
  }
  for (const factory of expectArray(configurer.defaultConfigurers ?? [], 'defaultConfigurers')) {
    expectFunction(factory, 'An entry of defaultConfigurers')
  }
}
