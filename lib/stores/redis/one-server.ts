// A script may take keys of several slots only if one server holds them all. A Cluster refuses such a script. A proxy
// that shards sends it to its first key's server, where it would miss the other keys without a word.
import { randomUUID } from 'node:crypto'
import type { Connection, Keys } from './connection.js'
import { DELETE_ALL } from './scripts.js'

/** On two servers, so many keys all fall to the same one once in two billion times. */
const PROBES = 32
const PROBE_MS = 60_000

const isCrossSlot = (error: unknown): boolean => error instanceof Error && error.message.includes('CROSSSLOT')

/** Runs scripts across slots, once the server has shown that it holds every key. */
export class OneServer {
  readonly #connection: Connection
  readonly #prefix: string
  #isShown: Promise<boolean> | undefined

  constructor (connection: Connection, prefix: string) {
    this.#connection = connection
    this.#prefix = prefix
    this.#isShown = connection.isCluster ? Promise.resolve(false) : undefined
  }

  /** It never rejects. A probe that fails shows nothing, and the next call tries again. */
  isShown (): Promise<boolean> {
    this.#isShown ??= this.#probe().catch((error: unknown) => {
      if (!isCrossSlot(error)) this.#isShown = undefined
      return false
    })
    return this.#isShown
  }

  /** Gives undefined, with nothing done, where the keys may be on several servers. */
  async runInTime (...call: Parameters<Connection['runInTime']>): Promise<unknown> {
    if (!await this.isShown()) return undefined
    try {
      return await this.#connection.runInTime(...call)
    } catch (error) {
      // A managed service may become a Cluster behind the same address.
      if (!isCrossSlot(error)) throw error
      this.#isShown = Promise.resolve(false)
      return undefined
    }
  }

  /** Writes keys one by one, and sees whether one script finds them all. */
  async #probe (): Promise<boolean> {
    const name = (): string => `${this.#prefix}probe:${randomUUID()}`
    const keys: Keys = [name(), ...Array.from({ length: PROBES - 1 }, name)]
    await Promise.all(keys.map((key) => this.#connection.write('set', key, ['', 'px', String(PROBE_MS)])))
    return Number(await this.#connection.run(DELETE_ALL, keys)) === PROBES
  }
}
