import { LRUCache } from 'lru-cache'
import type { AuthenticationProvider, PasswordEncoder, UserDetails } from '../../../../types/authentication.js'
import type { Awaitable } from '../../../../types/common.js'
import type { NewUser, PasswordPolicy, UserChanges, UserManager } from '../../../../types/users.js'
import { ConfigurationError } from '../../../errors/configuration.js'
import { redact } from '../../../errors/redact.js'
import { RequestError, unavailable } from '../../../errors/refusals.js'
import { Turns } from '../../../support/turns.js'
import { provenanceOf, vouch } from '../../authentication.js'
import { isUsername, isWellFormedPassword } from '../../credentials.js'
import { accountFailure, badCredentials, statusFailure } from '../../failures.js'
import type { AuthenticationObserver, SignOutReason } from '../../observer.js'
import { encodeInTime } from '../../passwords/encoder.js'
import type { PasswordVerifier } from '../../passwords/verifier.js'
import { firstBySpelling, newUsernameProblem, storedFormOf } from '../usernames.js'
import { acceptPassword, invalidUser, readChanges } from './input.js'
import type { StoredChanges, UserTable } from './user-table.js'

export interface ManagerSettings {
  readonly table: UserTable
  readonly encoder: PasswordEncoder
  readonly verifier: PasswordVerifier
  readonly policies: readonly PasswordPolicy[]
  readonly observer: AuthenticationObserver
}

const notFound = (): RequestError => new RequestError(404, 'FST_SEC_USER_NOT_FOUND', 'There is no such user.')

async function ask<T> (work: () => Awaitable<T>, ...secrets: unknown[]): Promise<T> {
  try {
    return await work()
  } catch (error) {
    throw error instanceof ConfigurationError || error instanceof RequestError
      ? error
      : unavailable('FST_SEC_AUTHENTICATION_UNAVAILABLE', redact(error, secrets))
  }
}

/** Writes the users of one source, and signs out those who could no longer sign in as they did. */
export class TableManager implements UserManager {
  readonly #settings: ManagerSettings
  /** By username, the value of `#signOuts` when they were last signed out. */
  readonly #signedOut = new LRUCache<string, number>({ maxSize: 10_000, sizeCalculation: () => 1 })
  readonly #creating = new Turns()
  #signOuts = 0

  constructor (settings: ManagerSettings) {
    this.#settings = settings
  }

  async createUser (user: NewUser): Promise<void> {
    const { authorities, ...flags } = readChanges(user)
    const problem = newUsernameProblem(user.username)
    if (problem) throw invalidUser(problem)
    if (!authorities) throw invalidUser('A user needs at least one role or authority.')
    const username = storedFormOf(user.username)
    const password = await this.#encode(user.password, username)
    // The table refuses only the same spelling, so two spellings must not be checked at once.
    const { table, observer } = this.#settings
    const isCreated = await this.#creating.take(username.normalize('NFC').toLowerCase(), async () => {
      if (await this.#find(user.username)) return false
      // An earlier user of this name may have been deleted behind our back.
      await observer.nameIsFree(table, username)
      return await ask(() => table.insert({ ...flags, username, password, authorities }), password)
    })
    if (!isCreated) throw new RequestError(409, 'FST_SEC_USER_EXISTS', 'This username is taken.')
  }

  async updateUser (given: UserChanges): Promise<void> {
    const changes = readChanges(given)
    const user = await this.#find(given.username)
    if (!user) throw notFound()
    const password = given.password === undefined ? {} : { password: await this.#encode(given.password, user.username) }
    if (!await this.#update(user, { ...changes, ...password })) throw notFound()
  }

  async deleteUser (username: string): Promise<void> {
    if (!isUsername(username)) return
    // Also for a user who is not found, so that a call which failed half-way can be repeated.
    const user = await this.#find(username) ?? { username }
    await ask(() => this.#settings.table.remove(user))
    await this.#changed(user.username, 'accountChanged')
    await this.#settings.observer.nameIsFree(this.#settings.table, user.username)
  }

  async userExists (username: string): Promise<boolean> {
    return await this.#find(username) !== undefined
  }

  async changePassword (username: string, current: string, next: string): Promise<void> {
    const { verifier } = this.#settings
    if (!isWellFormedPassword({ kind: 'password', username, password: current })) throw badCredentials()
    const user = await this.#find(username)
    if (!await verifier.verify(current, user) || !user?.password || accountFailure(user)) {
      await verifier.pad(current, user)
      throw badCredentials()
    }
    const changes = {
      password: await this.#encode(next, user.username),
      ...(user.credentialsExpired && { credentialsExpired: false })
    }
    if (!await this.#update(user, changes, user.password)) throw badCredentials()
  }

  /** A login that read its user before a change, and is still hashing, must not outlive that change. */
  watching (provider: AuthenticationProvider): AuthenticationProvider {
    return {
      supports: (credentials) => provider.supports(credentials),
      authenticate: async (credentials) => {
        const began = this.#signOuts
        const result = await provider.authenticate(credentials)
        if (!result) return result
        const isCurrent = (): boolean => (this.#signedOut.get(result.name) ?? 0) <= began
        if (!isCurrent()) throw badCredentials()
        return vouch(result, {
          source: this.#settings.table,
          ...provenanceOf(result),
          confirm: async () => isCurrent()
        })
      }
    }
  }

  async #find (username: string): Promise<UserDetails | undefined> {
    return isUsername(username)
      ? await firstBySpelling(username, (spelling) => ask(() => this.#settings.table.find(spelling)))
      : undefined
  }

  async #encode (password: unknown, username: string): Promise<string> {
    const { encoder, policies, observer } = this.#settings
    return await encodeInTime(
      encoder,
      await acceptPassword(password, username, policies, observer.inTime),
      observer.inTime
    )
  }

  async #update (user: UserDetails, changes: StoredChanges, expected?: string): Promise<boolean> {
    if (!await ask(() => this.#settings.table.update(user, changes, expected), changes.password, user.password)) {
      return false
    }
    await this.#changed(
      user.username,
      changes.password ? 'passwordChanged' : statusFailure({ ...user, ...changes }) && 'accountChanged'
    )
    return true
  }

  async #changed (username: string, signOut: SignOutReason | undefined): Promise<void> {
    if (signOut) this.#signedOut.set(username, ++this.#signOuts)
    await this.#settings.observer.userChanged(this.#settings.table, username, signOut)
  }
}
