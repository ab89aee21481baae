// A name that no user has must have no facts, or a new namesake would inherit them.
import type { UserDetailsService } from '../../types/authentication.js'
import { loadUser } from '../authentication/users/load-user.js'
import { redact } from '../errors/redact.js'
import { unavailable } from '../errors/refusals.js'
import type { InTime } from '../support/time-limit.js'
import type { Accounts } from './accounts.js'
import { standsFor } from './sources.js'
import { type GuardedAccountStore, guardedAccountStore } from './store/guarded.js'
import { existingAccountStore } from './store/sql/index.js'
import { DEFAULT_SOURCE } from './store/store.js'

interface Place {
  readonly store: GuardedAccountStore
  readonly source: string
}

/** A script or an admin service may manage the users of an application that has second factors, and have none. */
async function placeOf (accounts: Accounts, users: UserDetailsService): Promise<Place | undefined> {
  if (accounts.isOpen) {
    const source = accounts.sources.find((each) => standsFor(each, users))
    return source && { store: accounts.store, source: source.name }
  }
  const { name = DEFAULT_SOURCE, home } = accounts.holders.find(({ source }) => source === users)?.declared ?? {}
  const store = typeof home === 'object' && await existingAccountStore(home).catch((error: unknown) => {
    throw unavailable('FST_SEC_STORE_UNAVAILABLE', redact(error))
  })
  return store ? { store: guardedAccountStore(store), source: name } : undefined
}

/** For the tables of `security.users`. Other spellings that no user has go too, since they would be taken for it. */
export async function freeName (
  { accounts, inTime }: { accounts: Accounts, inTime: InTime },
  users: UserDetailsService,
  username: string
): Promise<void> {
  const { store, source } = await placeOf(accounts, users) ?? {}
  if (!store || source === undefined) return
  await store.forget({ source, username })
  for (const spelling of new Set((await store.readFacts({ source, username })).map((fact) => fact.username))) {
    if (!await loadUser(users, spelling, inTime)) await store.forget({ source, username: spelling })
  }
}
