import { RequestError } from '../../errors/refusals.js'
import type { Edit } from '../../stores/edits.js'
import { foldName } from '../../support/callers.js'
import type { Counter, Counters, Entry } from './counter.js'
import type { Acquaintance } from './known-addresses.js'

/** The scope of all addresses that an account has not used before. */
const ANY_NEW_ADDRESS = '*'

export interface Limits {
  readonly maxFailures: number
  readonly maxAccountFailures: number
}

export interface Caller {
  /** As typed, and folded. */
  readonly name: string
  readonly network: string
  readonly known: Acquaintance
  /** The sources that may be asked about the name. */
  readonly sources: readonly string[]
}

/** What a source found for the name. */
export interface Account {
  readonly source: string
  readonly username: string
  /** One service may have several users of one name, as for tenants. Their ids tell them apart. */
  readonly id: string
}

/**
 * One login's way through the counters: that of its name at its address, that of its name, and those of the accounts
 * that the sources find. It enters them in this order, so no two attempts wait for each other.
 */
export class Attempt {
  readonly #counters: Counters
  readonly #limits: Limits
  readonly #caller: Caller
  /** The places that it holds. Those that it took ahead may be more than it turns out to need. */
  readonly #entries = new Map<string, Entry>()
  /** The counters and scopes in which a failure counts. */
  readonly #counted = new Map<string, Counter>()
  #admission: Promise<void> | undefined = undefined
  /** The sources that are closed to the typed name, each with the time at which it opens again. */
  readonly closed = new Map<string, number>()

  constructor (counters: Counters, limits: Limits, caller: Caller) {
    this.#counters = counters
    this.#limits = limits
    this.#caller = caller
  }

  /** Whether the name is likely to get its places at once. */
  get seemsClear (): boolean {
    return [this.#byAddress(), this.#byName()].every((counter) => this.#counters.seemsClear(counter))
  }

  /** Enters the counters of the typed name, once, and refuses if no source is open. The account shares the trip. */
  admit (account?: Account): Promise<void> {
    this.#admission ??= this.#enterByName(account)
    return this.#admission
  }

  /** Tells whether a password may be checked against the account. */
  async enterByAccount (account: Account): Promise<boolean> {
    await this.admit(account)
    if (this.closed.has(account.source)) return false
    const counter = this.#byAccount(account)
    if ((await this.#enter(counter)).length > 0) return false
    this.#counted.set(counter.id, counter)
    return true
  }

  refusal (): RequestError {
    const retryAfterSeconds = Math.max(1, Math.ceil((Math.min(...this.closed.values()) - Date.now()) / 1000))
    return new RequestError(
      429,
      'FST_SEC_TOO_MANY_ATTEMPTS',
      'There were too many failed logins. Please try again later.',
      { retryAfterSeconds }
    )
  }

  end (failed: boolean, alongside?: readonly Edit[]): Promise<void> {
    const hasFailed = (id: string, scope: string): boolean =>
      failed && this.#counted.get(id)?.limits.has(scope) === true
    return this.#counters.leave([...this.#entries.values()], hasFailed, alongside)
  }

  async #enterByName (account: Account | undefined): Promise<void> {
    const { known } = this.#caller
    if (this.seemsClear) {
      // Nothing is known yet of the address or of closed sources, so these are all the scopes that could matter.
      const ahead = [this.#byAddress(), this.#byName(), ...account ? [this.#byAccount(account)] : []]
      for (const entry of await this.#counters.enterAll(ahead, [known.reading()])) this.#entries.set(entry.id, entry)
    }
    await this.#closeExhausted(this.#byAddress())
    await known.read()
    await this.#closeExhausted(this.#byName())
  }

  async #closeExhausted (counter: Counter): Promise<void> {
    if (counter.limits.size === 0) return
    for (const [source, until] of await this.#enter(counter)) this.closed.set(source, until)
    this.#counted.set(counter.id, counter)
    if (this.closed.size === this.#caller.sources.length) throw this.refusal()
  }

  /** Gives those of the counter's scopes that are exhausted. */
  async #enter (counter: Counter): Promise<Array<[scope: string, until: number]>> {
    const entry = this.#entries.get(counter.id) ?? await this.#counters.enter(counter)
    this.#entries.set(counter.id, entry)
    return [...entry.exhausted].filter(([scope]) => counter.limits.has(scope))
  }

  #byAddress (): Counter {
    const { name, network, sources } = this.#caller
    const limits = new Map(sources.map((source) => [source, this.#limits.maxFailures]))
    return { kind: 'address', id: JSON.stringify([name, network]), limits }
  }

  /** No stranger can lock the owner out of a place where they have signed in before. */
  #byName (): Counter {
    const { name, known, sources } = this.#caller
    const counted = sources.filter((source) => !this.closed.has(source) && !known.isKnownTo(source))
    const limits = new Map(counted.map((source) => [source, this.#limits.maxAccountFailures]))
    return { kind: 'name', id: JSON.stringify([name]), limits }
  }

  #byAccount ({ source, username, id }: Account): Counter {
    const { network, known, sources } = this.#caller
    // Behind a manager of the application's own, the source is not one that the chain knows.
    const isKnown = (sources.includes(source) ? [source] : sources).some((each) => known.isKnownTo(each))
    const limits = new Map([[network, this.#limits.maxFailures]])
    if (!isKnown) limits.set(ANY_NEW_ADDRESS, this.#limits.maxAccountFailures)
    return { kind: 'account', id: JSON.stringify(['account', source, foldName(username), id]), limits }
  }
}
