import { redact } from '../errors/redact.js'
import { unavailable } from '../errors/refusals.js'
import { orElse } from '../support/awaitable.js'
import { expectMethods } from '../support/expect.js'
import type { Store } from './store.js'

const METHODS = [
  'readSession', 'createSession', 'updateSession', 'moveSession', 'deleteSession', 'listSessions', 'readValue', 'writeValue', 'swapValue', 'deleteValue'
] as const satisfies ReadonlyArray<keyof Store>

function fail (error: unknown): never {
  throw unavailable('FST_SEC_STORE_UNAVAILABLE', redact(error))
}

/** The same store, with every fault turned into a 503 that shows no internals. */
export function guarded (store: Store): Store {
  expectMethods(store, METHODS, 'The store')
  const guard = (method: keyof Store) => (...parameters: unknown[]) => orElse(() => Reflect.apply(store[method], store, parameters) as unknown, fail)
  return Object.fromEntries(METHODS.map((method) => [method, guard(method)])) as unknown as Store
}
