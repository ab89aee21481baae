import { hash } from 'node:crypto'
import type { Credentials } from '../../types/authentication.js'
import type { Awaitable } from '../../types/common.js'
import type { Mechanism } from '../../types/login.js'
import { provenanceOf, toAuthentication } from '../authentication/authentication.js'
import { isUsername } from '../authentication/credentials.js'
import { combinedProofs, provedNow } from '../authentication/factors.js'
import type { ChainBuilder } from '../chain/chain-builder.js'
import type { Exchange } from '../chain/exchange.js'
import { addressOf } from '../http/proxies.js'
import type { Proof } from '../sessions/proof-cache.js'
import { keyedDigest } from '../support/keyed-digest.js'

let chainsSeen = 0

/** Signs one request in by its Authorization header. A promise is made only if the header has to be checked. */
export type HeaderLogin = (exchange: Exchange, header: string) => Awaitable<unknown>

/** A password can be guessed from its digest, so that is keyed. A token cannot. */
const DIGESTS = {
  password: keyedDigest,
  token: (text: string): string => hash('sha256', text, 'binary')
}

const FRESH_MS = 500

/** The password has just been sent again, which counts for `maxAgeSeconds`. */
function keepFresh (proof: Proof): void {
  const { authentication } = proof
  if (Date.now() - (authentication.factors?.password ?? 0) < FRESH_MS) return
  proof.authentication = toAuthentication(authentication, combinedProofs(authentication, provedNow('password')))
}

/**
 * Checks a header once, and trusts it from the same address until `revalidateSeconds` are over, or sooner if it
 * expires.
 */
export function headerLogin (
  http: ChainBuilder,
  mechanism: Mechanism,
  holds: keyof typeof DIGESTS,
  credentialsOf: (header: string) => Credentials
): HeaderLogin {
  const { proofs, logins, isStoreShared } = http.runtime
  const { login, policy: { sessions: { revalidateMs } } } = http.seams
  const digestOf = DIGESTS[holds]
  // What one chain has verified means nothing on another.
  const scope = `${chainsSeen++} `
  const keyOf = (ip: string, digest: string): string => scope + digest + ip
  // Another process may have changed the user, and only the store can tell.
  const asksStore = isStoreShared && holds === 'password'

  async function check (exchange: Exchange, header: string, digest: string): Promise<void> {
    const { generation } = proofs
    const began = Date.now()
    const credentials = credentialsOf(header)
    const typed = isUsername(credentials.username) ? [credentials.username] : []
    const ip = addressOf(exchange.request)
    for (const name of typed) proofs.noteGuess(name, ip, digest)
    const authentication = await login.signIn(exchange.request, mechanism, credentials)

    // A provider of the application's own may count on being asked each time, as for a one-time code.
    const { users, validUntil = users ? Infinity : 0 } = provenanceOf(authentication) ?? {}
    const expiresAt = Math.min(began + revalidateMs, validUntil)
    if (expiresAt <= Date.now() || authentication.credentials !== undefined) return
    const revokedAt = asksStore ? await logins.revokedAt(authentication.name) : undefined
    if (generation !== proofs.generation || (revokedAt ?? 0) >= began) return
    // Later requests share it, so none may leave anything on it.
    Object.freeze(authentication.principal)
    proofs.set(keyOf(ip, digest), {
      authentication,
      expiresAt,
      revokedAt,
      names: [authentication.name, ...typed],
      ip,
      digest
    })
  }

  async function confirm (
    exchange: Exchange,
    header: string,
    { authentication, revokedAt, digest }: Proof
  ): Promise<void> {
    const isCurrent = await logins.revokedAt(authentication.name) === revokedAt
    await (isCurrent
      ? login.signInCached(exchange.request, mechanism, authentication)
      : check(exchange, header, digest))
  }

  return (exchange, header) => {
    const digest = digestOf(header)
    const proof = proofs.get(keyOf(addressOf(exchange.request), digest))
    if (!proof) return check(exchange, header, digest)
    if (holds === 'password') keepFresh(proof)
    return asksStore
      ? confirm(exchange, header, proof)
      : login.signInCached(exchange.request, mechanism, proof.authentication)
  }
}
