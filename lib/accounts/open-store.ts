import { ConfigurationError } from '../errors/configuration.js'
import type { SecurityEventBus } from '../events/event-bus.js'
import { coreOf } from '../sql/data-source.js'
import type { AccountSource } from './sources.js'
import { type GuardedAccountStore, guardedAccountStore } from './store/guarded.js'
import { memoryAccountStore } from './store/memory.js'
import { sqlAccountStore } from './store/sql/index.js'
import type { AccountStore, StoreNeeds } from './store/store.js'

export interface StoreSettings {
  readonly given: AccountStore | undefined
  readonly hasSecret: boolean
  readonly isSessionStoreShared: boolean
  readonly events: SecurityEventBus
}

const isInMemory = ({ home }: AccountSource): boolean => home === 'memory'

/** Facts must last as long as their users: a lost enrolment would switch a second factor off. */
function defaultStore (sources: readonly AccountSource[], feature: string): AccountStore {
  if (sources.every(isInMemory)) return memoryAccountStore()
  const databases = sources.flatMap(({ home }) => typeof home === 'object' ? [home] : [])
  const [database] = databases
  if (database && databases.every((other) => coreOf(other) === coreOf(database))) return sqlAccountStore(database)
  throw new ConfigurationError(
    'FST_SEC_ACCOUNT_STORE_MISSING',
    `${feature} has nowhere to keep what it knows of accounts.`,
    "add accountStore: sqlAccountStore(dataSource) to the plugin's options."
  )
}

export async function openAccountStore (
  { given, hasSecret, isSessionStoreShared, events }: StoreSettings,
  sources: readonly AccountSource[],
  { feature, ...needs }: StoreNeeds & { readonly feature: string }
): Promise<GuardedAccountStore> {
  const store = given ?? defaultStore(sources, feature)
  const usable = guardedAccountStore(store)
  if (store.isLasting && !hasSecret) {
    throw new ConfigurationError(
      'FST_SEC_INVALID_SECRET',
      'A lasting account store needs a secret: what a random one encrypts is lost at the next start.',
      'make one with "openssl rand -base64 32", and give every process the same.'
    )
  }
  if (!store.isLasting && (isSessionStoreShared || !sources.every(isInMemory))) {
    events.weakSetting(
      'accountStore',
      'Second factors are kept in memory, so a restart switches them off, and no other process asks for them.',
      'set accountStore: sqlAccountStore(dataSource).'
    )
  }

  const unknown = (await store.start(needs)).find((stored) => !sources.some(({ name }) => name === stored))
  if (unknown === undefined) return usable
  throw new ConfigurationError(
    'FST_SEC_SOURCE_NAME',
    `The account store has facts of the source "${unknown}", which no source of users is called. ` +
    'Its users would get in without their second factors.',
    `add .name('${unknown}') to the source that has those users, or delete its rows if it is gone.`
  )
}
