import { LRUCache } from 'lru-cache'
import type { UserAuthentication } from '../../types/authentication.js'
import { foldName, networkOf } from '../support/callers.js'

const MAX_ENTRIES = 10_000

/** A header that was verified a moment ago. */
export interface Proof {
  authentication: UserAuthentication
  readonly expiresAt: number
  /** What a shared store said of the user's last revocation, before the check. */
  readonly revokedAt: number | undefined
  /** The user's own name, and the one that was typed. */
  readonly names: readonly string[]
  readonly ip: string
  /** Of the header. */
  readonly digest: string
}

/** One application's verified Basic credentials and bearer tokens, under digests. It holds successes alone. */
export class ProofCache {
  /** Rises whenever a user is changed, so that a check which was under way then is not kept. */
  generation = 0
  readonly #keysByName = new Map<string, Set<string>>()
  readonly #proofs = new LRUCache<string, Proof>({
    maxSize: MAX_ENTRIES,
    sizeCalculation: () => 1,
    dispose: ({ names }, key) => {
      for (const name of names.map(foldName)) {
        const keys = this.#keysByName.get(name)
        if (keys?.delete(key) && keys.size === 0) this.#keysByName.delete(name)
      }
    }
  })

  get (key: string): Proof | undefined {
    const proof = this.#proofs.peek(key)
    return proof && proof.expiresAt > Date.now() ? proof : undefined
  }

  set (key: string, proof: Proof): void {
    this.#proofs.set(key, proof)
    for (const name of proof.names.map(foldName)) {
      this.#keysByName.set(name, (this.#keysByName.get(name) ?? new Set<string>()).add(key))
    }
  }

  forget (username: string): void {
    this.generation++
    this.#drop(username, () => true)
  }

  /**
   * Call it before another password is checked.
   * A guesser at a user's address could otherwise try any number against the cache.
   */
  noteGuess (username: string, ip: string, digest?: string): void {
    this.#drop(username, (proof) => proof.digest !== digest && networkOf(proof.ip) === networkOf(ip))
  }

  #drop (username: string, chosen: (proof: Proof) => boolean): void {
    for (const key of this.#keysByName.get(foldName(username)) ?? []) {
      if (chosen(this.#proofs.peek(key) as Proof)) this.#proofs.delete(key)
    }
  }
}
