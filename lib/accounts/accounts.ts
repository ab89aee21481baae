import type { UserAuthentication } from '../../types/authentication.js'
import { provenanceOf } from '../authentication/authentication.js'
import { passwordOf } from '../authentication/stored-password.js'
import { loadUser } from '../authentication/users/load-user.js'
import { ConfigurationError } from '../errors/configuration.js'
import type { Origin, SourceRegistry } from '../sessions/sources.js'
import type { InTime } from '../support/time-limit.js'
import { Facts } from './facts.js'
import { openAccountStore, type StoreSettings } from './open-store.js'
import { type AccountSource, accountSources, type Holder, standsFor } from './sources.js'
import type { GuardedAccountStore } from './store/guarded.js'
import type { AccountKey, Fact } from './store/store.js'

/**
 * How sure it is that a user is an account's owner. Its second factors are asked of all three.
 * - `own`: its source vouched for them.
 * - `assumed`: they came by one more way in for the users of their chain, which names no source.
 * - `doubtful`: they may be a namesake, and so can change nothing.
 */
export type Standing = 'own' | 'assumed' | 'doubtful'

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
    if (this.#feature === undefined) return
    const sources = accountSources([...global, ...chains.flatMap(({ holders }) => holders)])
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

  /** Those whose users can sign in on a chain. */
  sourcesOf ({ holders }: ChainOfUsers): AccountSource[] {
    return this.sources.filter((source) =>
      source.holders.length === 0 || holders.some((holder) => standsFor(source, holder.source))
    )
  }

  /** As the sessions know it. */
  originOf (source: string): Origin | undefined {
    const [holder] = this.sources.find(({ name }) => name === source)?.holders ?? []
    return holder && this.#registry.originOfService(holder)
  }

  /** An issuer's users and a token's subjects have none, whatever their names. */
  async of (user: UserAuthentication, chain: ChainOfUsers): Promise<Account | undefined> {
    const provenance = provenanceOf(user)
    if (!this.isOpen || provenance?.issuer !== undefined) return undefined
    const own = this.sources.find((source) => standsFor(source, provenance?.users ?? provenance?.source))
    if (own) return await this.named(own, user.name)

    const candidates = await Promise.all(this.sourcesOf(chain).map((source) => this.named(source, user.name)))
    const account = candidates.find(({ facts }) => facts.length > 0) ?? candidates[0]
    const standing = account && candidates.length === 1 ? this.#standingOf(user, chain, account) : 'doubtful'
    return account && { ...account, standing }
  }

  /** A source may give a name back as it was typed, and `ALICE` must not get past the second factor of `alice`. */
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
      const isSame = await this.#isSameUser(source, username, spelling)
      if (isSame !== false) return { ...accountOf(spelling), standing: isSame ? 'own' : 'doubtful' }
    }
    return accountOf(username)
  }

  /** Undefined where the source cannot tell. */
  async #isSameUser ({ users }: AccountSource, name: string, spelling: string): Promise<boolean | undefined> {
    if (!users) return undefined
    const [one, other] = await Promise.all([name, spelling].map((each) => loadUser(users, each, this.#inTime)))
    if (!one || !other) return false
    if (one.username === other.username) return true
    if (passwordOf(one) !== passwordOf(other)) return false
    // Two users may share a password, but nobody spells their name in a third way.
    const third = [name.toUpperCase(), name.toLowerCase(), capitalized(name)]
      .find((each) => each !== name && each !== spelling)
    if (third === undefined) return undefined
    const echo = await loadUser(users, third, this.#inTime)
    return Boolean(echo) && passwordOf(echo as typeof one) === passwordOf(one)
  }

  #standingOf (user: UserAuthentication, chain: ChainOfUsers, account: Account): Standing {
    const origin = this.#registry.originOfUser(user, chain.source)
    if (this.#registry.areNamesakes(origin, this.originOf(account.source))) return 'doubtful'
    const provenance = provenanceOf(user)
    // A repository of the application's keeps no word of the issuer.
    if (!provenance && user.factors?.provider !== undefined) return 'doubtful'
    return provenance?.users ?? provenance?.link ? account.standing : 'assumed'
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

const capitalized = (name: string): string => name.slice(0, 1).toUpperCase() + name.slice(1).toLowerCase()
