// Steps that a store may be able to take in one round trip. Each is defined here, by the store's ordinary methods.
import type { Awaitable } from '../../types/common.js'
import type { Admission, SessionCap, Store, StoredSession } from './store.js'

export interface Expiring<Value = string> {
  readonly value: Value
  readonly expiresAt: number
}

export interface Write extends Expiring {
  readonly key: string
}

/** As for `swapValue`. Without `next`, the key is only read. */
export interface Swap {
  readonly key: string
  readonly expected: string | undefined
  readonly next: Expiring | undefined
}

/** True if the value was written, and otherwise what the key holds. */
export type SwapOutcome = true | string | undefined

export interface Succession {
  readonly key: string
  readonly session: StoredSession
  readonly cap: SessionCap | undefined
  /** The key of the session that ends. */
  readonly previous: string | undefined
  /** For the requests that will miss that session. */
  readonly note: Write | undefined
}

/** Each gives undefined if it has done nothing, and leaves the work to the ordinary methods. */
export interface Shortcuts {
  swapValues (swaps: readonly Swap[]): Awaitable<readonly SwapOutcome[] | undefined>
  /** It is not asked where the cap may refuse. */
  replaceSession (succession: Succession): Awaitable<Admission | undefined>
}

const offers = new WeakMap<Store, { readonly shortcuts: Shortcuts, readonly members: Store }>()

export function withShortcuts (store: Store, shortcuts: Shortcuts): Store {
  offers.set(store, { shortcuts, members: { ...store } })
  return store
}

/** A store that the application has wrapped or patched has none, since they would go past its methods. */
export function shortcutsOf (store: Store): Shortcuts | undefined {
  const { shortcuts, members = {} } = offers.get(store) ?? {}
  return Object.entries(members).every(([name, member]) => store[name as keyof Store] === member)
    ? shortcuts
    : undefined
}

/** The keys must differ. Each swap succeeds or fails by itself. */
export async function swapValues (store: Store, swaps: readonly Swap[]): Promise<readonly SwapOutcome[]> {
  const outcomes = swaps.some(({ next }) => next) ? await shortcutsOf(store)?.swapValues(swaps) : undefined
  if (outcomes) return outcomes
  const calls = swaps.map(async ({ key, expected, next }) =>
    next && await store.swapValue(key, expected, next.value, next.expiresAt) ? true : await store.readValue(key))
  // Whoever undoes the others after a failure must not overtake them.
  await Promise.allSettled(calls)
  return await Promise.all(calls)
}

/** Creates a session and ends the previous one, unless the cap refuses. */
export async function replaceSession (store: Store, succession: Succession): Promise<Admission> {
  const { key, session, cap, previous, note } = succession
  const mayBeRefused = cap?.preventsLogin === true
  const atOnce = mayBeRefused ? undefined : await shortcutsOf(store)?.replaceSession(succession)
  if (atOnce) return atOnce

  // Early, since a step that fails after the cap has evicted a session could not bring that one back.
  if (note && !mayBeRefused) await store.writeValue(note.key, note.value, note.expiresAt)
  const admission = await store.createSession(key, session, cap)
  if (!admission.admitted) return admission
  if (note && mayBeRefused) await store.writeValue(note.key, note.value, note.expiresAt)
  if (previous !== undefined) await store.deleteSession(previous)
  return admission
}
