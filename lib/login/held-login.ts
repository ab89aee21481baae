// A login that a gate holds is a pending value, and never a login record, which any process would honour.
import type { FastifyRequest } from 'fastify'
import type { UserAuthentication } from '../../types/authentication.js'
import type { Mechanism } from '../../types/login.js'
import { isSignedIn, type Landing, provenanceOf, toAuthentication, vouch } from '../authentication/authentication.js'
import type { Exchange } from '../chain/exchange.js'
import type { FilterChain } from '../chain/filter-chain.js'
import type { Runtime } from '../chain/runtime.js'
import { bodyField } from '../http/body.js'
import { HELD_LOGIN_MS } from '../sessions/logins.js'
import { Records } from '../stores/records.js'
import { accountOf, type SessionId } from '../stores/session-id.js'
import { forgetLogin, type Keepers } from './keep-login.js'
import { identityOf, reloadUser, type StoredIdentity } from './stored-identity.js'

/** No user has this name. */
const NOBODY = ''
const MAX_CHOICE_LENGTH = 8

interface Held extends StoredIdentity {
  readonly mechanism: string
  readonly issuer: string | undefined
  readonly rememberMeChoice: string | undefined
  readonly landing?: Landing | undefined
  readonly firstPasskey?: string | undefined
  readonly hasPassedSecondFactor?: boolean | undefined
  /** The user's last revocation at the time. */
  readonly revokedAt: number
}

/** A held login whose user could still sign in. */
export interface WaitingLogin {
  readonly mechanism: Mechanism
  readonly authentication: UserAuthentication
  /** Names what is guessed at in the step that is awaited. */
  readonly target: string
  /** True for one caller alone. */
  take (): Promise<boolean>
}

const recordsOf = ({ runtime }: Exchange): Records<Held> => new Records(runtime.store, 'pending')

/** It ends with the session's id, and so with a logout or any other login. A gate is known by its place. */
const idOf = (chain: FilterChain, session: SessionId, gate: number): string =>
  JSON.stringify({ held: session.key, chain: chain.name, gate, of: chain.login.gates.all.length })

async function revokedAt ({ logins, sources }: Runtime, held: Omit<Held, 'revokedAt'>): Promise<number> {
  const { authentication: { name }, users, issuer } = held
  const times = await Promise.all([
    issuer === undefined ? logins.revokedAt(name, sources.find(users)) : undefined,
    logins.heldEndedAt(accountOf(name, issuer))
  ])
  return Math.max(...times.map((time) => time ?? 0))
}

function rememberMeChoiceOf (request: FastifyRequest, { mechanisms }: FilterChain): string | undefined {
  const { rememberMeParameter } = mechanisms.offer
  const choice = rememberMeParameter && bodyField(request, rememberMeParameter)
  return choice === undefined || typeof choice === 'object' ? undefined : String(choice).slice(0, MAX_CHOICE_LENGTH)
}

/** The browser is someone else's now, and a remembered login would replace the session with its held one. */
async function endEarlierLogin (exchange: Exchange, keepers: Keepers): Promise<void> {
  const { request, reply, chain, runtime } = exchange
  const { repository } = keepers
  for (const step of chain?.login.onDisplace.all ?? []) await step(request, NOBODY, undefined)
  await forgetLogin(exchange, keepers)
  if (!isSignedIn(request.authentication)) return
  await runtime.inTime('The security-context repository', repository?.save(null, request, reply), repository)
  exchange.authenticateAs(null)
}

/** Keeps the login for this browser, under a new session id. It resolves to false where there can be no session. */
export async function holdLogin (
  exchange: Exchange,
  user: UserAuthentication,
  { chain, mechanism, gate, keepers }: { chain: FilterChain, mechanism: Mechanism, gate: number, keepers: Keepers }
): Promise<boolean> {
  const { request, session, runtime } = exchange
  if (!session?.isAvailable) return false
  const provenance = provenanceOf(user)
  const held = {
    ...identityOf(user, chain.source, runtime),
    mechanism: mechanism.name,
    issuer: provenance?.issuer,
    rememberMeChoice: provenance?.rememberMeChoice ?? rememberMeChoiceOf(request, chain),
    landing: provenance?.landing && { ...provenance.landing, goesOn: false },
    firstPasskey: provenance?.firstPasskey,
    hasPassedSecondFactor: provenance?.hasPassedSecondFactor
  }
  const value = { ...held, revokedAt: await revokedAt(runtime, held) }

  // What one user left in a session is not for whoever signs in to it next.
  const keepData = !isSignedIn(request.authentication) && !session.stored?.login
  await endEarlierLogin(exchange, keepers)
  await session.renewal.beforeHeldLogin(keepData)
  try {
    await recordsOf(exchange).put(idOf(chain, session.id(), gate), value, Date.now() + HELD_LOGIN_MS)
  } catch (error) {
    await session.renewal.undoLogin()
    throw error
  }
  return true
}

/** Finds nothing if the account was barred, given a new password or signed out everywhere in the meantime. */
export async function findHeldLogin (
  exchange: Exchange,
  chain: FilterChain,
  gate: number
): Promise<WaitingLogin | undefined> {
  const { session, runtime } = exchange
  if (!session?.storedId) return undefined
  const { key } = session.storedId
  const id = idOf(chain, session.storedId, gate)
  const held = await recordsOf(exchange).get(id)
  if (!held) return undefined

  const confirm = async (): Promise<boolean> => await revokedAt(runtime, held) <= held.revokedAt
  const mechanism = chain.mechanisms.all.find(({ name, keeps }) => name === held.mechanism && keeps === 'session')
  const source = runtime.sources.find(held.source)
  const user = held.users === undefined ? toAuthentication(held.authentication) : await reloadUser(held, runtime)
  if (!mechanism || !source || typeof user === 'string' || !await confirm()) return undefined

  const { byPassword, issuer, link, landing, rememberMeChoice, firstPasskey, hasPassedSecondFactor } = held
  const kept = { byPassword, issuer, link, landing, rememberMeChoice, firstPasskey, hasPassedSecondFactor }
  return {
    mechanism,
    authentication: vouch(user, { lookupName: held.lookupName, ...provenanceOf(user), ...kept, source, confirm }),
    target: `gate ${held.users ?? held.source}`,
    // A logout may have come while the step was checked.
    take: async () => await runtime.store.readSession(key) !== undefined && await recordsOf(exchange).delete(id)
  }
}
