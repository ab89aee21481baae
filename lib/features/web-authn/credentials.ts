// Reads what a client says that an authenticator gave. Whatever has another shape is no credential.
import type { FastifyRequest } from 'fastify'
import { isPasskeyId } from '../../accounts/store/store.js'
import { bodyField } from '../../http/body.js'
import { CREDENTIAL } from '../../http/pages/passkeys.js'
import { memberOf } from '../../support/plain-data.js'

/** Binary values are unpadded base64url. */
interface Credential {
  readonly id: string
  readonly clientDataJSON: string
  /** From the client data. */
  readonly challenge: string
}

export interface Assertion extends Credential {
  readonly authenticatorData: string
  readonly signature: string
  readonly userHandle: string | undefined
}

export interface Attestation extends Credential {
  readonly attestationObject: string
  readonly transports: readonly string[]
}

const MAX_BINARY_LENGTH = 65_536
const TRANSPORT = /^[\w-]{1,32}$/
const MAX_TRANSPORTS = 10

const isAbsent = (value: unknown): boolean => value === undefined || value === null || value === ''

function binary (value: unknown): string | undefined {
  const isBinary = typeof value === 'string' && value.length <= MAX_BINARY_LENGTH && /^[\w-]+={0,2}$/.test(value)
  return isBinary ? value.replace(/=+$/, '') : undefined
}

/** A form sends JSON as text. */
function parsed (value: unknown): unknown {
  try {
    return typeof value === 'string' ? JSON.parse(value) : value
  } catch {
    return undefined
  }
}

function credentialIn (given: unknown): Credential | undefined {
  const id = binary(memberOf(given, 'id'))
  const clientDataJSON = binary(memberOf(memberOf(given, 'response'), 'clientDataJSON'))
  if (!id || !isPasskeyId(id) || !clientDataJSON || binary(memberOf(given, 'rawId') ?? id) !== id) return undefined
  // Spring's script sends no type with an assertion.
  if ((memberOf(given, 'type') ?? 'public-key') !== 'public-key') return undefined

  const clientData = parsed(Buffer.from(clientDataJSON, 'base64url').toString())
  const challenge = memberOf(clientData, 'challenge')
  // Another site has framed the page.
  if (typeof challenge !== 'string' || memberOf(clientData, 'crossOrigin')) return undefined
  return { id, clientDataJSON, challenge }
}

/** Whether the body is meant as one, well-formed or not. */
export const hasAssertion = (request: FastifyRequest): boolean =>
  !isAbsent(bodyField(request, CREDENTIAL)) || bodyField(request, 'response') !== undefined

/** The body itself, or its `credential` field. */
export function assertionOf (request: FastifyRequest): Assertion | undefined {
  const given = parsed(bodyField(request, CREDENTIAL)) ?? request.body
  const credential = credentialIn(given)
  const response = memberOf(given, 'response')
  const [authenticatorData, signature, userHandle] =
    ['authenticatorData', 'signature', 'userHandle'].map((name) => binary(memberOf(response, name)))
  if (!userHandle && !isAbsent(memberOf(response, 'userHandle'))) return undefined
  if (!credential || !authenticatorData || !signature) return undefined
  return { ...credential, authenticatorData, signature, userHandle }
}

export function attestationIn (value: unknown): Attestation | undefined {
  const given = parsed(value)
  const credential = credentialIn(given)
  const response = memberOf(given, 'response')
  const attestationObject = binary(memberOf(response, 'attestationObject'))
  if (!credential || !attestationObject) return undefined
  // They are hints, so one that cannot be kept is dropped.
  const transports = [memberOf(response, 'transports')].flat()
    .filter((each): each is string => typeof each === 'string' && TRANSPORT.test(each))
  return { ...credential, attestationObject, transports: [...new Set(transports)].slice(0, MAX_TRANSPORTS) }
}
