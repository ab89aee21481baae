// A description decides where CSRF protection ends and what goes into pages and headers, so a slip stops start-up.
import type { EntryPoint, LoginOffer, Mechanism } from '../../types/login.js'
import { FIRST_FACTORS } from '../authentication/factors.js'
import { expectUserService } from '../authentication/users/load-user.js'
import { invalidOption } from '../errors/configuration.js'
import { expectLocalUrl, expectUrl } from '../http/urls.js'
import {
  expectArray, expectBoolean, expectFunction, expectHeaderValue, expectKeys, expectOneOf, expectText, expectTexts
} from '../support/expect.js'
import { isPlainObject } from '../support/plain-data.js'

const FLAGS = ['takesPassword', 'throttled'] as const
const CALLBACKS = ['owns', 'verify', 'details', 'accessToken'] as const
const MEMBERS = ['name', 'keeps', 'factor', 'entryPoint', 'offer', 'scheme', 'users', ...FLAGS, ...CALLBACKS]

/** The schemes that `openApiSecurity()` adds by itself. */
const RESERVED_SCHEMES = ['sessionCookie', 'csrfToken', 'xsrfToken']

export function expectMechanism (mechanism: Mechanism): Mechanism {
  const what = `The mechanism "${expectText(mechanism?.name, 'A mechanism\'s name')}"`
  const { isAutomatic, isProgrammatic, displaces, manager, ...described } = mechanism
  const { keeps, owns, users, entryPoint, offer, scheme } = mechanism
  if (isPlainObject(mechanism)) expectKeys(described, MEMBERS, what)
  expectOneOf(keeps, ['session', 'request'], `${what}: keeps`)
  if (mechanism.factor !== undefined) expectOneOf(mechanism.factor, FIRST_FACTORS, `${what}: factor`)
  for (const flag of FLAGS) expectBoolean(mechanism[flag] ?? false, `${what}: ${flag}`)
  for (const name of CALLBACKS) {
    if (mechanism[name] !== undefined) expectFunction(mechanism[name], `${what}: ${name}`)
  }
  if (owns && keeps === 'session') {
    throw invalidOption(`${what} owns requests, which have no session to keep a login in.`, 'set keeps to \'request\'.')
  }
  if (owns?.constructor.name === 'AsyncFunction') {
    throw invalidOption(`${what}: owns is async.`, 'return a boolean at once.')
  }
  if (users !== undefined) expectUserService(users)
  if (entryPoint !== undefined) expectEntryPoint(entryPoint, `${what}: entryPoint`)
  if (offer !== undefined) expectOffer(offer, `${what}: offer`)
  if (scheme !== undefined) expectScheme(scheme, `${what}: scheme`)
  return mechanism
}

function expectEntryPoint (entryPoint: EntryPoint, what: string): void {
  expectOneOf(entryPoint?.kind, ['page', 'challenge'], `${what}.kind`)
  if (entryPoint.kind === 'page') {
    const { loginPage, shortcut } = expectKeys(entryPoint, ['kind', 'loginPage', 'shortcut'], what)
    if (loginPage !== undefined) expectLocalUrl(loginPage, `${what}.loginPage`)
    if (shortcut !== undefined) expectUrl(shortcut, `${what}.shortcut`)
    return
  }
  const { stepUpChallenge, ...described } = entryPoint
  expectKeys(described, ['kind', 'challenge', 'deniedChallenge', 'handler', 'failureHandler'], what)
  for (const name of ['challenge', 'deniedChallenge'] as const) {
    if (entryPoint[name] !== undefined) expectHeaderValue(entryPoint[name], `${what}.${name}`)
  }
  for (const name of ['handler', 'failureHandler'] as const) {
    if (entryPoint[name] !== undefined) expectFunction(entryPoint[name], `${what}.${name}`)
  }
}

function expectOffer (offer: LoginOffer, what: string): void {
  const members = ['form', 'rememberMeParameter', 'links', ...offer?.passkeys ? ['passkeys'] : []]
  const { form, rememberMeParameter, links = [] } = expectKeys(offer, members, what)
  if (form !== undefined) {
    expectKeys(form, ['action', 'usernameParameter', 'passwordParameter'], `${what}.form`)
    expectLocalUrl(form.action, `${what}.form.action`)
    expectTexts([form.usernameParameter, form.passwordParameter], `${what}.form`)
  }
  if (rememberMeParameter !== undefined) expectText(rememberMeParameter, `${what}.rememberMeParameter`)
  for (const link of expectArray(links, `${what}.links`)) {
    expectText(expectKeys(link, ['label', 'url'], `${what}: a link`).label, `${what}: a link's label`)
    expectUrl(link.url, `${what}: a link's url`)
  }
}

function expectScheme (scheme: NonNullable<Mechanism['scheme']>, what: string): void {
  const { name, definition } = expectKeys(scheme, ['name', 'definition'], what)
  expectText(definition?.type, `${what}.definition.type`)
  if (!/^[a-z\d][\w.-]*$/i.test(expectText(name, `${what}.name`)) || RESERVED_SCHEMES.includes(name)) {
    throw invalidOption(`${what} cannot be called "${name}".`,
      `use letters, digits, ".", "-" and "_", and none of ${RESERVED_SCHEMES.join(', ')}.`)
  }
}
