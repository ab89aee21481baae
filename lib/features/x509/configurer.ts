import type { PeerCertificate, TLSSocket } from 'node:tls'
import type { FastifyRequest } from 'fastify'
import type { Awaitable } from '../../../types/common.js'
import type { ChainBuilder } from '../../chain/chain-builder.js'
import type { Runtime } from '../../chain/runtime.js'
import { type DetailsOption, detailsOption, missingUsers, type UsersOption, usersOption } from '../../login/options.js'
import {
  type NameReader, vouchedLoginFilter, vouchedMechanism, type VouchedSettings
} from '../../login/vouched-login.js'
import { andThen } from '../../support/awaitable.js'
import { expectFunction } from '../../support/expect.js'

/** Under `rejectUnauthorized: false`, Node also hands out certificates that it could not verify. */
function verifiedCertificate (request: FastifyRequest): PeerCertificate | undefined {
  const socket = request.raw.socket as Partial<TLSSocket> | undefined
  if (socket?.authorized !== true) return undefined
  // A resumed TLS session can count as authorized without any certificate, which Node gives as an empty object.
  const certificate = socket.getPeerCertificate?.()
  return certificate?.raw ? certificate : undefined
}

/** Node has parsed the subject, so a comma in a name is only text. Of several names, the last is the most specific. */
function commonName ({ subject }: PeerCertificate): string | undefined {
  const names = subject?.CN as string | string[] | undefined
  return Array.isArray(names) ? names.at(-1) : names
}

const X509 = {
  name: 'x509',
  factor: 'x509',
  scheme: { name: 'clientCertificate', definition: { type: 'mutualTLS' } }
} as const

export type CertificateExtractor = (
  certificate: PeerCertificate,
  request: FastifyRequest
) => Awaitable<string | null | undefined>

/** Only warnings, since a server can get its TLS settings later, by name or from `setSecureContext()`. */
function checkServer ({ fastify, events }: Runtime): void {
  const { requestCert, ca, pfx } = fastify.server as { requestCert?: boolean, ca?: unknown, pfx?: unknown }
  if (!requestCert) {
    events.warn('FST_SEC_X509_NOT_REQUESTED', 'x509() is on, but the server asks for no client certificates. ' +
    'Fix: set requestCert and ca in Fastify\'s https option, or use preAuthenticated() behind a proxy that ends TLS.')
  } else if (!ca && !pfx) {
    events.warn(
      'FST_SEC_X509_PUBLIC_AUTHORITIES',
      'x509() is on, but the server names no ca, so any public authority can vouch for a user. ' +
      "Fix: set ca in Fastify's https option."
    )
  }
}

export interface X509Configurer extends DetailsOption, UsersOption {}

/** Signs each request in as the user whom its verified client certificate names. */
export class X509Configurer {
  readonly #settings: VouchedSettings = {}
  readonly #mechanism = vouchedMechanism(X509, this.#settings, ({ name }) => name)
  #extractor: CertificateExtractor = commonName

  constructor () {
    Object.assign(this, detailsOption(this.#settings), usersOption(this.#settings))
  }

  /** Takes the username from another field than the subject's CN. */
  principalExtractor (extractor: CertificateExtractor): this {
    this.#extractor = expectFunction(extractor, 'principalExtractor')
    return this
  }

  init (http: ChainBuilder): void {
    http.seams.mechanisms.add(this.#mechanism)
  }

  configure (http: ChainBuilder): void {
    const users = this.#settings.users ?? http.authenticationBuilder.getDefaultUserDetailsService()
    if (!users) throw missingUsers(http, 'x509()')
    checkServer(http.runtime)
    const extract = this.#extractor

    const readName: NameReader = (request) => {
      const certificate = verifiedCertificate(request)
      return certificate && andThen(extract(certificate, request), (name) => name ? { name } : undefined)
    }
    http.addFilter(vouchedLoginFilter(http, this.#mechanism, readName, users))
  }
}
