import type { UserAuthentication } from '../../types/authentication.js'
import { provenanceOf } from '../authentication/authentication.js'
import { loadUser } from '../authentication/users/load-user.js'
import { ConfigurationError } from '../errors/configuration.js'
import type { Origin, SourceRegistry } from '../sessions/sources.js'
import type { InTime } from '../support/time-limit.js'
import { factorRecordOf } from './factor-record.js'
import { Facts } from './facts.js'
import { openAccountStore, type StoreSettings } from './open-store.js'
import { type AccountSource, accountSources, type Holder, standsFor } from './sources.js'
import { isSameUser } from './spellings.js'
import type { GuardedAccountStore } from './store/guarded.js'
import type { AccountKey, Fact } from './store/store.js'

/**
 * How sure it is that a user is an account's owner. Its second factors are asked of them all.
 * - `own`: its source vouched for them.
 * - `assumed`: they came by one more way in for the users of their chain, which names no source.
 * - `doubtful`: they may be a namesake, and so can change nothing.
 * - `ambiguous`: several sources have a user of their name, so no second factor can be taken for theirs.
 */
export type Standing = 'own' | 'assumed' | 'doubtful' | 'ambiguous'

/** An account, with its facts as they were when it was looked up. */
export interface Account extends AccountKey {
  readonly standing: Standing
  readonly facts: readonly Fact[]
}

/** What this layer knows of a chain. */
export interface ChainOfUsers {
  /** Stands for the chain where it vouches for a user itself. */
  readonly source: object
  readonly holders: readonly Holder[]
}

interface Opened {
  readonly store: GuardedAccountStore
  readonly facts: Facts
  readonly sources: readonly AccountSource[]
}

/** Finds the account behind a login. It stays closed, and costs nothing, unless a feature or an option needs it. */
export class Accounts {
  /** Of the whole application, also while it is closed. */
  holders: readonly Holder[] = []
  readonly #settings: StoreSettings
  readonly #registry: SourceRegistry
  readonly #inTime: InTime
  readonly #whenOpen: Array<() => void> = []
  #feature: string | undefined
  #needsPasskeys = false
  #opened: Opened | undefined

  constructor (settings: StoreSettings, registry: SourceRegistry, inTime: InTime) {
    this.#settings = settings
    this.#registry = registry
    this.#inTime = inTime
    this.#feature = settings.given === undefined ? undefined : 'accountStore'
  }

  /** Call it while the chains are built. `whenOpen` runs once the sources are known, and may stop start-up. */
  neededBy (feature: string, { passkeys = false, whenOpen }: { passkeys?: boolean, whenOpen?: () => void }): void {
    this.#feature = feature
    this.#needsPasskeys ||= passkeys
    if (whenOpen) this.#whenOpen.push(whenOpen)
  }

  /** Call it once they all are. */
  async open (chains: readonly ChainOfUsers[], global: readonly Holder[], limitMs: number): Promise<void> {
    this.holders = [...global, ...chains.flatMap(({ holders }) => holders)]
    if (this.#feature === undefined) return
    const sources = accountSources(this.holders)
    const needs = { feature: this.#feature, passkeys: this.#needsPasskeys, limitMs }
    const store = await openAccountStore(this.#settings, sources, needs)
    this.#opened = { store, facts: new Facts(store), sources }
    for (const step of this.#whenOpen) step()
  }

  get isOpen (): boolean {
    return this.#opened !== undefined
  }

  get store (): GuardedAccountStore {
    return this.#parts.store
  }

  get facts (): Facts {
    return this.#parts.facts
  }

  get sources (): readonly AccountSource[] {
    return this.#parts.sources
  }

  find (name: string | undefined): AccountSource | undefined {
    return this.#opened?.sources.find((source) => source.name === name)
  }

  /** Those whose users can sign in on a chain. */
  sourcesOf ({ holders }: ChainOfUsers): AccountSource[] {
    return this.sources.filter((source) =>
      source.holders.length === 0 || holders.some((holder) => standsFor(source, holder.source))
    )
  }

  /** As the sessions know it. */
  originOf (source: string): Origin | undefined {
    const [holder] = this.find(source)?.holders ?? []
    return holder && this.#registry.originOfService(holder)
  }

  /** An issuer's users and a token's subjects have none, whatever their names. */
  async of (user: UserAuthentication, chain: ChainOfUsers): Promise<Account | undefined> {
    const provenance = provenanceOf(user)
    if (!this.isOpen || provenance?.issuer !== undefined) return undefined
    const own = this.sources.find((source) => standsFor(source, provenance?.users ?? provenance?.source))
    if (own) return await this.named(own, user.name)

    const origin = this.#registry.originOfUser(user, chain.source)
    const near = this.sourcesOf(chain).filter(({ name }) => !this.#registry.areNamesakes(origin, this.originOf(name)))
    // A service or a provider that is no source may be a wrapper around any of them.
    const candidates = await this.#havingUser(near.length > 0 ? near : this.sources, user.name)
    const accounts = await Promise.all(candidates.map((source) => this.named(source, user.name)))
    const account = accounts.find((each) => factorRecordOf(each).totp) ?? accounts[0] as Account
    if (accounts.length > 1) return { ...account, standing: 'ambiguous' }
    // A repository of the application's keeps no word of the issuer.
    const mayBeIssuers = !provenance && user.factors?.provider !== undefined
    if (near.length === 0 || mayBeIssuers) return { ...account, standing: 'doubtful' }
    const isNamed = Boolean(provenance?.users ?? provenance?.link)
    return isNamed || account.standing === 'doubtful' ? account : { ...account, standing: 'assumed' }
  }

  /** It finds the facts that another spelling of the user's name has. */
  async named (source: AccountSource, username: string): Promise<Account> {
    const all = await this.store.readFacts({ source: source.name, username })
    const accountOf = (spelling: string): Account => ({
      source: source.name,
      username: spelling,
      standing: 'own',
      facts: all.filter((fact) => fact.username === spelling)
    })
    const spellings = new Set(all.map((fact) => fact.username))
    for (const spelling of spellings.has(username) ? [] : spellings) {
      const isSame = await isSameUser(source.users, [username, spelling], this.#inTime)
      if (isSame !== false) return { ...accountOf(spelling), standing: isSame ? 'own' : 'doubtful' }
    }
    return accountOf(username)
  }

  /** Of several sources, those that have a user of the name, or facts of one. It gives at least one. */
  async #havingUser (sources: readonly AccountSource[], username: string): Promise<readonly AccountSource[]> {
    if (sources.length === 1) return sources
    const mayHave = await Promise.all(sources.map(async ({ name, users }) =>
      Boolean(users && await loadUser(users, username, this.#inTime)) ||
      // A provider cannot be asked, and a service may find its users by something other than their names.
      (await this.store.readFacts({ source: name, username })).length > 0))
    return mayHave.includes(true) ? sources.filter((_source, index) => mayHave[index]) : sources.slice(0, 1)
  }

  get #parts (): Opened {
    if (this.#opened) return this.#opened
    throw new ConfigurationError(
      'FST_SEC_FEATURE_MISSING',
      'security.accounts has no account store.',
      "add multiFactor() or webAuthn() to a chain, or accountStore to the plugin's options."
    )
  }
}
