import type { EventEmitter } from 'node:events'
import { type Driver, driverOf } from './drivers.js'
import { type Primary, primaryOf } from './primary.js'
import { LATE, READ, type Script } from './scripts.js'

export type Keys = readonly [string, ...string[]]

/** Less than it takes to give a server its first replica, and to fail over to that. */
const ALONE_MS = 1000

const isUnknownScript = (error: unknown): boolean => error instanceof Error && error.message.startsWith('NOSCRIPT')

/** A store's commands and scripts. All are answered by the primary: a replica may not have heard of a logout. */
export class Connection {
  readonly #driver: Driver
  readonly #primary: Primary
  readonly #timeoutMs: number
  /** From `performance.now()` to the server's time. */
  #clockOffset = performance.timeOrigin
  /** Until the server shows a replica, or will not say, scripts ask it. */
  #mayBeAlone: boolean
  #seenAlone = { connection: -1, at: -Infinity }

  constructor (client: unknown, timeoutMs: number) {
    this.#driver = driverOf(client, timeoutMs)
    this.#primary = primaryOf(client as EventEmitter, this.#driver)
    this.#timeoutMs = timeoutMs
    this.#mayBeAlone = !this.#driver.isCluster
  }

  get keyPrefix (): string {
    return this.#driver.keyPrefix
  }

  get isCluster (): boolean {
    return this.#driver.isCluster
  }

  /** Whether the client has yet to be asked to connect. */
  get isIdle (): boolean {
    return this.#driver.state() === 'idle'
  }

  /** A demoted primary answers a plain read as if nothing had happened. It does not answer a script of ours. */
  read (name: string, key: string, parameters: readonly string[] = []): Promise<unknown> {
    return this.#primary.isAtHand && !this.#mayReachReplica()
      ? this.#driver.send(key, [name, key, ...parameters])
      : this.query(READ, [key], [name, ...parameters])
  }

  write (name: string, key: string, parameters: readonly string[] = []): Promise<unknown> {
    const send = (): Promise<unknown> => this.#driver.send(key, [name, key, ...parameters])
    return this.#primary.call({ writes: true, end: this.#deadline(), send })
  }

  /** For a script that only reads. */
  query (script: Script, keys: Keys, parameters: readonly string[] = []): Promise<unknown> {
    const send = (): Promise<unknown> => this.#evaluate(script, keys, parameters)
    return this.#primary.call({ writes: false, end: this.#deadline(), send })
  }

  run (script: Script, keys: Keys, parameters: readonly string[] = []): Promise<unknown> {
    const send = (): Promise<unknown> => this.#evaluate(script, keys, parameters)
    return this.#primary.call({ writes: true, end: this.#deadline(), send })
  }

  /**
   * For a script that takes a deadline.
   * If it calls itself late while we still wait, the server's clock is ahead of ours.
   */
  async runInTime (script: Script, keys: Keys, parameters: readonly string[]): Promise<unknown> {
    const end = this.#deadline()
    const send = (): Promise<unknown> =>
      this.#evaluate(script, keys, [...parameters, String(Math.round(this.#clockOffset + end))])
    try {
      return await this.#primary.call({ writes: true, end, send })
    } catch (error) {
      if (!(error instanceof Error && error.message.startsWith(LATE)) || performance.now() > end) throw error
      this.#clockOffset = Number.parseInt(error.message.slice(LATE.length)) - performance.now()
      return await this.#primary.call({ writes: true, end, send })
    }
  }

  #deadline (): number {
    return performance.now() + this.#timeoutMs * 0.9
  }

  /** A Cluster's demoted node redirects by itself, and a server with no replica has nobody to give way to. */
  #mayReachReplica (): boolean {
    if (this.#driver.isCluster) return this.#driver.readsReplicas
    const { connection, at } = this.#seenAlone
    return !this.#mayBeAlone || connection !== this.#primary.connection || performance.now() > at + ALONE_MS
  }

  async #evaluate ({ sha, text }: Script, keys: Keys, parameters: readonly string[]): Promise<unknown> {
    const asked = { connection: this.#primary.connection, at: performance.now() }
    const rest = [String(keys.length), ...keys, ...parameters, this.#mayBeAlone ? 'ask' : '']
    const reply = await this.#driver.send(keys[0], ['evalsha', sha, ...rest]).catch((error: unknown) => {
      if (!isUnknownScript(error) || !this.#primary.isConnected) throw error
      return this.#driver.send(keys[0], ['eval', text, ...rest])
    })
    const [isAlone, result] = reply as [unknown, unknown]
    if (Number(isAlone) === 1) this.#seenAlone = asked
    else this.#mayBeAlone = false
    return result
  }
}
