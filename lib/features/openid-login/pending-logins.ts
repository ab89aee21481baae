import type { FastifyRequest } from 'fastify'
import type { Exchange } from '../../chain/exchange.js'
import { readCookie } from '../../http/cookies.js'
import { Records } from '../../stores/records.js'
import type { Store } from '../../stores/store.js'
import type { Challenge } from './provider-client.js'

const LIFE_SECONDS = 600
const STATE = /^[\w-]{43}$/

export interface PendingLogin extends Challenge {
  /** The page that this tab asked for. */
  readonly returnTo: string | undefined
  readonly isStepUp?: boolean
}

/** One cookie for each attempt, apart from the session: its id changes when the first of two tabs signs in. */
const cookieOf = (state: string): string => `openid-${state.slice(0, 12)}`

const verifierOf = (request: FastifyRequest, state: string): string | undefined =>
  STATE.test(state) ? readCookie(request, cookieOf(state)) : undefined

function scopeOf (redirectUri: string): { path: string, secure: boolean } {
  const { pathname, protocol } = new URL(redirectUri)
  return { path: pathname, secure: protocol === 'https:' }
}

/**
 * Logins that are at the provider.
 * The browser keeps the PKCE verifier, without which the store's record cannot be found.
 */
export class PendingLogins {
  readonly #records: Records<Omit<PendingLogin, 'state' | 'verifier'>>
  readonly #source: string

  constructor (store: Store, source: string) {
    this.#records = new Records(store, 'pending')
    this.#source = source
  }

  async begin ({ reply, runtime }: Exchange, { state, verifier, ...rest }: PendingLogin): Promise<void> {
    await this.#records.put(this.#id(state, verifier), rest, Date.now() + LIFE_SECONDS * 1000)
    runtime.cookies.write(reply, cookieOf(state), verifier, { ...scopeOf(rest.redirectUri), maxAge: LIFE_SECONDS })
  }

  /** Whether this browser began the login and has not finished it. */
  isAwaited ({ request }: Exchange, state: string): boolean {
    return verifierOf(request, state) !== undefined
  }

  /** Gives the login once, and only to the browser that began it. */
  async take ({ request, reply, runtime }: Exchange, state: string): Promise<PendingLogin | undefined> {
    const verifier = verifierOf(request, state)
    if (!verifier) return undefined
    const record = await this.#records.take(this.#id(state, verifier))
    if (!record) return undefined
    runtime.cookies.clear(reply, cookieOf(state), scopeOf(record.redirectUri))
    return { ...record, state, verifier }
  }

  #id (state: string, verifier: string): string {
    return JSON.stringify([this.#source, state, verifier])
  }
}
