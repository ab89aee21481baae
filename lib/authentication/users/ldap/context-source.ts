import type { LdapContextSourceOptions, LdapTlsOptions } from '../../../../types/ldap.js'
import { invalidOption } from '../../../errors/configuration.js'
import { expectBoolean, expectKeys, expectNumber, expectText } from '../../../support/expect.js'
import type { Server } from './settings.js'

const OPTIONS = ['url', 'managerDn', 'managerPassword', 'startTls', 'tlsOptions', 'timeoutSeconds'] as const
const LONGEST_TIMER_MS = 2 ** 31 - 1
const EXAMPLE = 'ldaps://ldap.example.com/dc=example,dc=com'

type Address = Pick<Server, 'host' | 'port' | 'base'> & { readonly isSecure: boolean }

function parseUrl (text: string): Address {
  try {
    const { protocol, hostname, port, pathname, username, password, search, hash } = new URL(text)
    const isSecure = protocol === 'ldaps:'
    const hasExtras = username + password + search + hash !== '' || pathname.includes('://')
    if ((isSecure || protocol === 'ldap:') && hostname !== '' && !hasExtras) {
      return { isSecure, host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || (isSecure ? 636 : 389)), base: decodeURIComponent(pathname.slice(1)) }
    }
  } catch {
    // The parser's own error quotes the URL, which may hold a password.
  }
  throw invalidOption('The url of contextSource() is not one LDAP URL of a host, a port and a base DN.', `write it like ${EXAMPLE}.`)
}

/** `ldap.contextSource()`: where the directory is, and who searches it. */
export class ContextSourceConfigurer<Parent> {
  readonly #parent: Parent
  #address: Address | undefined
  #managerDn: string | undefined
  #managerPassword: string | undefined
  #startTls = false
  #tlsOptions: LdapTlsOptions | undefined
  #timeoutSeconds = 5

  constructor (parent: Parent) {
    this.#parent = parent
  }

  /** Its path is the base DN, to which patterns and search bases are relative. */
  url (url: string): this {
    this.#address = parseUrl(expectText(url, 'The url of contextSource()'))
    return this
  }

  managerDn (dn: string): this {
    this.#managerDn = expectText(dn, 'managerDn')
    return this
  }

  managerPassword (password: string): this {
    this.#managerPassword = expectText(password, 'managerPassword')
    return this
  }

  startTls (flag = true): this {
    this.#startTls = expectBoolean(flag, 'startTls')
    return this
  }

  tlsOptions (options: LdapTlsOptions): this {
    if (typeof options !== 'object' || options === null) throw invalidOption('tlsOptions is not an object.', 'pass options of tls.connect, such as { ca }.')
    this.#tlsOptions = { ...options, rejectUnauthorized: options.rejectUnauthorized !== false }
    return this
  }

  timeoutSeconds (seconds: number): this {
    this.#timeoutSeconds = expectNumber(seconds, 'timeoutSeconds', 0.001)
    return this
  }

  and (): Parent {
    return this.#parent
  }

  /** @internal */
  get hasManager (): boolean {
    return this.#managerDn !== undefined
  }

  /** @internal */
  assign (options: LdapContextSourceOptions): void {
    expectKeys(options, OPTIONS, 'The argument of contextSource()')
    for (const name of OPTIONS) if (options[name] !== undefined) this[name](options[name] as never)
  }

  /** @internal */
  complete (): Server {
    if (!this.#address) throw invalidOption('ldapAuthentication() has no url.', `add contextSource({ url: '${EXAMPLE}' }).`)
    const { isSecure, ...address } = this.#address
    const [dn, password] = [this.#managerDn, this.#managerPassword]
    if ((dn === undefined) !== (password === undefined)) {
      throw invalidOption('contextSource() has only one of managerDn and managerPassword.', 'give both, or neither.')
    }
    if (isSecure && this.#startTls) throw invalidOption('contextSource() has both an ldaps:// url and startTls().', 'remove startTls().')
    const transport = isSecure ? 'ldaps' : this.#startTls ? 'startTls' : 'clear'
    if (transport === 'clear' && this.#tlsOptions) {
      throw invalidOption('contextSource() has tlsOptions, but would connect in clear.', 'use an ldaps:// url, or add startTls().')
    }
    return {
      ...address,
      transport,
      tlsOptions: this.#tlsOptions,
      timeoutMs: Math.min(this.#timeoutSeconds * 1000, LONGEST_TIMER_MS),
      manager: dn === undefined || password === undefined ? undefined : { dn, password }
    }
  }
}
