// Each challenge is a record of its own, so that a browser's tabs, and autofill beside a button, cancel nothing.
import { randomBytes } from 'node:crypto'
import type { Exchange } from '../../chain/exchange.js'
import { AuthenticationError } from '../../errors/refusals.js'
import type { SessionId } from '../../stores/session-id.js'
import { Records } from '../../stores/records.js'

export const CHALLENGE_MS = 5 * 60_000

type Purpose = 'register' | 'authenticate'

interface Issued {
  /** The user handle for which a passkey is to be made. */
  readonly handle?: string
}

const recordsOf = ({ runtime }: Exchange): Records<Issued> => new Records(runtime.store, 'pending')

/** It ends with the session's id, and so with any login or logout. */
const idOf = (session: SessionId, purpose: Purpose, challenge: string): string =>
  JSON.stringify({ challenge, purpose, session: session.key })

export async function issueChallenge (exchange: Exchange, purpose: Purpose, issued: Issued = {}): Promise<string> {
  const session = exchange.session?.require()
  if (!session) throw new AuthenticationError()
  const challenge = randomBytes(32).toString('base64url')
  await recordsOf(exchange).put(idOf(session, purpose, challenge), issued, Date.now() + CHALLENGE_MS)
  return challenge
}

export async function takeChallenge (
  exchange: Exchange,
  purpose: Purpose,
  challenge: string
): Promise<Issued | undefined> {
  const session = exchange.session?.storedId
  if (!session) return undefined
  return await recordsOf(exchange).take(idOf(session, purpose, challenge))
}
