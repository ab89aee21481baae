import { Records } from '../stores/records.js'
import type { Store } from '../stores/store.js'
import { flatCopy } from '../support/plain-data.js'
import type { Secrets } from './secrets.js'

const STAMP_LENGTH = 22

/** Longer than a browser keeps any cookie. */
export const COOKIE_LIFE_MS = 400 * 86_400_000

/** Notices a changed password without keeping its hash. */
export class PasswordStamps {
  readonly #secrets: Secrets
  /** By the stamp of an upgraded hash, the stamps of the hash that it replaced. */
  readonly #upgrades: Records<{ readonly from: readonly string[] }>

  constructor (store: Store, secrets: Secrets) {
    this.#secrets = secrets
    this.#upgrades = new Records(store, 'upgrade')
  }

  of (stored: string | null | undefined): string {
    return flatCopy(this.#all(stored)[0] as string)
  }

  /** Whether `stored` is the hash that was stamped, or an upgrade of it. */
  async holds (stamp: string | undefined, stored: string | null | undefined): Promise<boolean> {
    if (stamp === undefined) return false
    const current = this.#all(stored)
    if (current.includes(stamp)) return true
    for (const each of current) {
      if ((await this.#upgrades.get(each))?.from.includes(stamp)) return true
    }
    return false
  }

  noteUpgrade (before: string, after: string): Promise<void> {
    return this.#upgrades.put(this.of(after), { from: this.#all(before) }, Date.now() + COOKIE_LIFE_MS)
  }

  #all (stored: string | null | undefined): string[] {
    return this.#secrets.digests('password', stored ?? '').map((digest) => digest.slice(0, STAMP_LENGTH))
  }
}
