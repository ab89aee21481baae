import type { JsonWebKey, KeyObject } from 'node:crypto'
import type { Awaitable } from './common.js'

export type JwtAlgorithm = `${'RS' | 'PS' | 'ES' | 'HS'}${256 | 384 | 512}` | 'EdDSA' | 'Ed25519'

/** Sees claims that have passed every other check. Anything but `true` refuses them. */
export type ClaimsValidator = (claims: Readonly<Record<string, unknown>>) => Awaitable<boolean>

export interface AccessTokenOptions {
  /** This API's name at the provider. A token must be meant for it, or for one of a list. */
  readonly audience: string | readonly string[]
  /** The claim that must hold the audience. The default is `aud`. */
  readonly audienceClaim?: string
  /** A check of one's own. */
  readonly validate?: ClaimsValidator
  /** Where this server finds the metadata, if not under `issuer`. Tokens are still checked against `issuer`. */
  readonly discoveryUri?: string | undefined
  /** Lets `discoveryUri` be plain HTTP. Whoever can change that traffic can sign in as anyone. */
  readonly allowInsecureDiscoveryUri?: boolean
  /** The claim that names the user. The default is `sub`. */
  readonly nameClaim?: string
  /** The claim that holds roles: a name, a dotted path or a list of keys. `prefix` replaces `ROLE_`. */
  readonly authoritiesClaim?:
    string | readonly string[] | { readonly claim: string | readonly string[], readonly prefix?: string }
  /** Further values of `acr` that mean two factors. The challenge of a step-up names them. */
  readonly multiFactorAcr?: string | readonly string[]
  /** By how much `exp` and `nbf` may be missed. The default is 0. */
  readonly clockToleranceSeconds?: number
  /** For each call to the provider, in whole seconds. The default is 5. */
  readonly timeoutSeconds?: number
}

export interface JwtOptions extends AccessTokenOptions {
  /** Must equal the `iss` claim. Without `jwksUri` and `key`, the keys are discovered from it. */
  readonly issuer: string
  /** The ids of the Entra ID tenants whose tokens count. */
  readonly tenants?: readonly string[]
  readonly jwksUri?: string
  /** A public key as PEM text, KeyObject or JWK. With HS algorithms, the shared secret. */
  readonly key?: string | Uint8Array | KeyObject | JsonWebKey
  /** The default is every asymmetric algorithm. */
  readonly algorithms?: readonly JwtAlgorithm[]
  /** The `typ` header that a token must have, such as RFC 9068's `at+jwt`. By default it needs none. */
  readonly tokenType?: string
}

export interface OpaqueTokenOptions extends AccessTokenOptions {
  /** Must equal the answer's `iss`. Without `introspectionUri`, the endpoint is discovered from it. */
  readonly issuer?: string
  readonly introspectionUri?: string
  /** This API's own credentials at the provider. */
  readonly clientId: string
  readonly clientSecret: string
}
