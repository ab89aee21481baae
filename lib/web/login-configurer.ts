import type { Mechanism } from '../../types/login.js'
import { BUILT_IN_ORDER, type SecurityConfigurer } from '../builder/configurer.js'
import { InteractiveLogin, type LoginOptions, loginOptions } from '../login/interactive.js'
import { addLoginFilter, type PostedCredentials } from '../login/posted-login.js'
import { expectFunction, expectKeys, expectText } from '../support/expect.js'
import type { HttpSecurity } from './http-security.js'

type OfMechanism = 'verify' | 'users' | 'throttled' | 'factor'

export interface LoginDefinition extends PostedCredentials, Pick<Mechanism, OfMechanism> {
  /** The filter's name. It runs after `formLogin`. */
  readonly name: string
}

export interface LoginConfigurer extends LoginOptions, SecurityConfigurer<HttpSecurity> {
  /** Missing where a predicate picks the requests. */
  getLoginProcessingUrl (): string | undefined
  init (http: HttpSecurity): void
  configure (http: HttpSecurity): void
}

/** Gives an application's own login the flow of form login: manager, new session, remember-me, hooks and handlers. */
export function loginConfigurer (definition: LoginDefinition): LoginConfigurer {
  const members = ['name', 'matcher', 'credentials', 'verify', 'users', 'throttled', 'factor']
  const { name, matcher } = expectKeys(definition, members, 'The argument of loginConfigurer()')
  expectText(name, 'A login\'s name')
  expectFunction(definition.credentials, 'A login\'s credentials')
  // A class may have members of these names for purposes of its own, so only the object's own count.
  const own: Partial<LoginDefinition> = { ...definition }
  if ('verify' in own) expectFunction(own.verify, "A login's verify")
  const { users, throttled, factor, verify } = own

  const login = new InteractiveLogin()
  const { settings } = login
  const mechanism: Mechanism = {
    name,
    keeps: 'session',
    takesPassword: true,
    throttled,
    factor,
    users,
    verify: verify?.bind(definition),
    get details () { return settings.detailsSource },
    get entryPoint () {
      return settings.loginPage === undefined ? undefined : { kind: 'page' as const, loginPage: settings.loginPage }
    }
  }
  // A plain object, since a second instance of a class would replace the first.
  return {
    ...loginOptions(login) as LoginConfigurer,
    order: BUILT_IN_ORDER,
    getLoginProcessingUrl: () => typeof matcher === 'string' ? matcher : undefined,
    init: (http) => login.init(http, mechanism),
    configure: (http) => addLoginFilter(http, login, mechanism, definition)
  }
}
