import { redact } from '../errors/redact.js'
import { unavailable } from '../errors/refusals.js'
import { isThenable } from '../support/awaitable.js'
import { expectMethods, expectNumber } from '../support/expect.js'
import { within } from '../support/time-limit.js'
import { shortcutsOf, withShortcuts } from './combined.js'
import type { Store } from './store.js'

const METHODS = [
  'readSession',
  'createSession',
  'updateSession',
  'moveSession',
  'deleteSession',
  'listSessions',
  'readValue',
  'writeValue',
  'swapValue',
  'deleteValue'
] as const satisfies ReadonlyArray<keyof Store>

const DEFAULT_TIMEOUT_SECONDS = 2

/** Reads a store's `timeoutSeconds` option. */
export const timeoutOf = (seconds = DEFAULT_TIMEOUT_SECONDS): number =>
  Math.ceil(expectNumber(seconds, 'timeoutSeconds', 0.001) * 1000)

function fail (error: unknown): never {
  throw unavailable('FST_SEC_STORE_UNAVAILABLE', redact(error))
}

/** The same methods, with every fault and every hang turned into a 503 that shows no internals. */
export function guard<T extends object> (target: T, methods: ReadonlyArray<keyof T>, timeoutMs: number): T {
  return Object.fromEntries(methods.map((method) => [method, (...parameters: unknown[]) => {
    try {
      const result: unknown = Reflect.apply(target[method] as () => unknown, target, parameters)
      return isThenable(result) ? within(timeoutMs, result).catch(fail) : result
    } catch (error) {
      return fail(error)
    }
  }])) as T
}

export function guarded (store: Store): Store {
  expectMethods(store, METHODS, 'The store')
  const { timeoutMs = timeoutOf() } = store
  const usable = guard(store, METHODS, timeoutMs)
  const shortcuts = shortcutsOf(store)
  return shortcuts ? withShortcuts(usable, guard(shortcuts, ['swapValues', 'replaceSession'], timeoutMs)) : usable
}
