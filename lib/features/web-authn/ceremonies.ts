// WebAuthn's two ceremonies, on @simplewebauthn/server. It remembers no challenge, and checks no owner.
import type { Proofs } from '../../../types/authentication.js'
import type { AccountKey, OwnedPasskey, StoredPasskey } from '../../accounts/store/store.js'
import type { Exchange } from '../../chain/exchange.js'
import { optionalPeer } from '../../support/optional-peer.js'
import { CHALLENGE_MS, issueChallenge, takeChallenge } from './challenges.js'
import type { Assertion, Attestation } from './credentials.js'
import type { RelyingParty } from './relying-party.js'

/** EdDSA, ES256 and RS256. */
const ALGORITHMS = [-8, -7, -257]
const TYPE = 'public-key'

/** A passkey that an authenticator has made for this user handle. */
export interface Made {
  readonly handle: string
  readonly passkey: Omit<StoredPasskey, 'label'>
}

/** An assertion that was right. */
export interface Asserted {
  readonly isUserVerified: boolean
}

/** The checks use their challenge up, and give nothing for a wrong answer. */
export interface Ceremonies {
  creationOptions (exchange: Exchange, account: AccountKey, existing: readonly StoredPasskey[]): Promise<object>
  checkAttestation (exchange: Exchange, attestation: Attestation): Promise<Made | undefined>
  requestOptions (exchange: Exchange, allowed: readonly StoredPasskey[]): Promise<object>
  /** `earlier` is the login to which the passkey is added, if any. */
  checkAssertion (
    exchange: Exchange, assertion: Assertion, owned: OwnedPasskey, earlier?: Proofs
  ): Promise<Asserted | undefined>
}

const descriptorsOf = (passkeys: readonly StoredPasskey[]): object[] =>
  passkeys.map(({ id, transports }) => ({ type: TYPE, id, transports }))

/** The library's messages quote the answer, so the log gets our words for those that point to a cause. */
const REASONS = [
  [/origin/i, 'its origin is not one of allowedOrigins()'],
  [/RP ID/i, 'it was made for another rpId'],
  [/counter/i, 'its signature counter did not go up, so the key may have been copied']
] as const

/** The library throws for most wrong answers. */
const orNothing = <T>({ request }: Exchange, verifying: Promise<T>): Promise<T | undefined> =>
  verifying.catch((error: unknown) => {
    const [, reason = 'it is malformed, or failed a check'] = REASONS.find(([words]) => words.test(String(error))) ?? []
    request.log.warn({ event: 'passkeyRefused', reason }, 'A passkey was refused')
    return undefined
  })

export async function loadCeremonies (party: RelyingParty): Promise<Ceremonies> {
  const library = await optionalPeer('@simplewebauthn/server', 'webAuthn()')
  const { decodeAttestationObject, isoCBOR } = await optionalPeer('@simplewebauthn/server/helpers', 'webAuthn()')
  const expected = { expectedOrigin: [...party.origins], expectedRPID: party.id, requireUserVerification: false }
  const described = (id: string) => ({ id, rawId: id, type: TYPE, clientExtensionResults: {} } as const)

  /** None was asked for, and to check one the library would fetch the revocation lists that its certificates name. */
  function withoutStatement (attestationObject: string): string {
    const authData = decodeAttestationObject(Buffer.from(attestationObject, 'base64url')).get('authData')
    const members: Array<[string, Parameters<typeof isoCBOR.encode>[0]]> =
      [['fmt', 'none'], ['attStmt', new Map()], ['authData', authData]]
    return Buffer.from(isoCBOR.encode(new Map(members))).toString('base64url')
  }

  const verifyAttestation = async ({ id, challenge, clientDataJSON, attestationObject }: Attestation) =>
    await library.verifyRegistrationResponse({
      ...expected,
      expectedChallenge: challenge,
      supportedAlgorithmIDs: ALGORITHMS,
      response: {
        ...described(id),
        response: { clientDataJSON, attestationObject: withoutStatement(attestationObject) }
      }
    })

  return {
    async creationOptions (exchange, account, existing) {
      const handle = await exchange.runtime.accounts.store.userHandleOf(account)
      return {
        rp: { id: party.id, name: party.name },
        user: { id: handle, name: account.username, displayName: account.username },
        challenge: await issueChallenge(exchange, 'register', { handle }),
        pubKeyCredParams: ALGORITHMS.map((alg) => ({ type: TYPE, alg })),
        timeout: CHALLENGE_MS,
        excludeCredentials: descriptorsOf(existing),
        authenticatorSelection: { residentKey: 'required', requireResidentKey: true, userVerification: 'preferred' },
        attestation: 'none',
        extensions: { credProps: true }
      }
    },

    async checkAttestation (exchange, attestation) {
      const { handle } = await takeChallenge(exchange, 'register', attestation.challenge) ?? {}
      if (handle === undefined) return undefined
      const info = (await orNothing(exchange, verifyAttestation(attestation)))?.registrationInfo
      if (info?.credential.id !== attestation.id) return undefined
      const passkey = {
        id: attestation.id,
        publicKey: info.credential.publicKey,
        signatureCount: info.credential.counter,
        uvInitialized: info.userVerified,
        backupEligible: info.credentialDeviceType === 'multiDevice',
        backupState: info.credentialBackedUp,
        transports: attestation.transports,
        attestationObject: info.attestationObject,
        clientDataJson: Buffer.from(attestation.clientDataJSON, 'base64url'),
        createdAt: Date.now(),
        lastUsedAt: undefined
      }
      return { handle, passkey }
    },

    requestOptions: async (exchange, allowed) => ({
      challenge: await issueChallenge(exchange, 'authenticate'),
      timeout: CHALLENGE_MS,
      rpId: party.id,
      allowCredentials: descriptorsOf(allowed),
      userVerification: 'preferred',
      extensions: {}
    }),

    async checkAssertion (exchange, assertion, { handle, passkey }, earlier) {
      const { id, challenge, clientDataJSON, authenticatorData, signature, userHandle = handle } = assertion
      if (!await takeChallenge(exchange, 'authenticate', challenge)) return undefined
      if (id !== passkey.id || userHandle !== handle) return undefined
      const result = await orNothing(exchange, library.verifyAuthenticationResponse({
        ...expected,
        expectedChallenge: challenge,
        credential: { id, publicKey: new Uint8Array(passkey.publicKey), counter: passkey.signatureCount },
        response: { ...described(id), response: { clientDataJSON, authenticatorData, signature } }
      }))
      if (!result?.verified) return undefined
      const { newCounter, userVerified, credentialBackedUp } = result.authenticationInfo
      // Whoever finds a key that has no PIN can give it one. So a new PIN counts only once its owner was seen with it.
      const hasOtherFactor = Object.keys(earlier?.factors ?? {}).some((factor) => factor !== 'passkey')
      const uvInitialized = passkey.uvInitialized || (userVerified && hasOtherFactor)
      const isNoted = await exchange.runtime.accounts.store.notePasskeyUse(id, {
        signatureCount: newCounter,
        uvInitialized,
        backupState: credentialBackedUp,
        lastUsedAt: Date.now()
      })
      return isNoted ? { isUserVerified: userVerified && uvInitialized } : undefined
    }
  }
}
