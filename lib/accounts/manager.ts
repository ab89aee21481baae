import type { AccountManager, SourceOption } from '../../types/accounts.js'
import { loadUser } from '../authentication/users/load-user.js'
import { invalidOption } from '../errors/configuration.js'
import type { SecurityEventBus } from '../events/event-bus.js'
import type { Logins } from '../sessions/logins.js'
import type { Secrets } from '../sessions/secrets.js'
import { originOf, type SourceRegistry } from '../sessions/sources.js'
import { expectKeys, expectText } from '../support/expect.js'
import type { InTime } from '../support/time-limit.js'
import type { Accounts } from './accounts.js'
import { FACTOR_RECORD, type FactorRecord } from './factor-record.js'
import { seal, unseal } from './sealing.js'
import type { AccountSource } from './sources.js'
import type { AccountKey } from './store/store.js'

const PAGE_SIZE = 200

interface Parts {
  readonly accounts: Accounts
  readonly logins: Logins
  readonly sources: SourceRegistry
  readonly secrets: Secrets
  readonly events: SecurityEventBus
  readonly inTime: InTime
}

/** Ends the sessions, held logins and remembered logins of an account. `except` is the key of a session. */
export async function endLogins (
  { accounts, logins, sources }: Pick<Parts, 'accounts' | 'logins' | 'sources'>,
  { source, username }: AccountKey,
  except?: string
): Promise<void> {
  const origin = accounts.originOf(source)
  // A provider that takes passwords is asked for this account's second factor, unless it is a source itself.
  const isElsewhere = (holder: object | undefined): boolean =>
    accounts.sources.some(({ name, holders }) => name !== source && holders.some((each) => each === holder))
  await logins.revoke(username, origin, 'revoked', ({ key, session: { login } }) =>
    key !== except &&
    !(isElsewhere(sources.find(login.users ?? login.source)) && sources.areNamesakes(origin, originOf(login))))
}

/** `fastify.security.accounts` */
export function accountManager (parts: Parts): AccountManager {
  const { accounts, secrets, events, inTime } = parts

  function sourceOf (options: SourceOption, what: string): AccountSource {
    const { source: given } = expectKeys(options, ['source'], `The second argument of ${what}`)
    const { sources } = accounts
    const source = sources.find(({ name }) => given === undefined ? sources.length === 1 : name === given)
    if (source) return source
    const names = sources.map(({ name }) => `'${name}'`).join(', ')
    throw invalidOption(`${what} cannot tell which source of users is meant.`, `pass { source } with one of ${names}.`)
  }

  /** The help desk may spell a name otherwise than its source does, and the user may be gone. */
  async function accountOf (source: AccountSource, username: string): Promise<AccountKey & { isKnown: boolean }> {
    expectText(username, 'The username')
    const user = source.users && await loadUser(source.users, username, inTime)
    const account = await accounts.named(source, user?.username ?? username)
    const isKnown = Boolean(user) || (account.standing === 'own' && account.facts.length > 0)
    return { source: source.name, username: account.standing === 'own' ? account.username : username, isKnown }
  }

  const reseal = (account: AccountKey): Promise<'resealed' | 'unreadable' | undefined> =>
    accounts.facts.change(account, FACTOR_RECORD, (record: FactorRecord | undefined) => {
      if (!record?.totp) return { result: undefined }
      const opened = unseal(secrets, account, record.totp.sealedSecret)
      if (!opened || opened.isCurrent) return { result: opened ? undefined : 'unreadable' }
      const totp = { ...record.totp, sealedSecret: seal(secrets, account, opened.secret) }
      return { next: { ...record, totp }, result: 'resealed' }
    })

  return {
    async resetFactors (username, options = {}) {
      const account = await accountOf(sourceOf(options, 'resetFactors()'), username)
      // Passkeys first: a call that fails half-way then leaves the account protected.
      await accounts.store.removePasskeys(account)
      await accounts.facts.remove(account, FACTOR_RECORD)
      await endLogins(parts, account)
      if (account.isKnown) events.factorChanged(account, undefined, 'reset')
      return account.isKnown
    },

    async forget (username, options = {}) {
      const account = await accountOf(sourceOf(options, 'forget()'), username)
      await accounts.store.forget(account)
      await endLogins(parts, account)
    },

    async resealSecrets () {
      const counts = { resealed: 0, unreadable: 0 }
      let page = await accounts.store.listFacts(FACTOR_RECORD, undefined, PAGE_SIZE)
      while (page.length > 0) {
        for (const account of page) {
          const outcome = await reseal(account)
          if (outcome) counts[outcome]++
          if (outcome === 'unreadable') events.secretUnreadable(account)
        }
        page = await accounts.store.listFacts(FACTOR_RECORD, page.at(-1), PAGE_SIZE)
      }
      return counts
    }
  }
}
