import { executionAsyncResource } from 'node:async_hooks'

const kept: { record?: object } = {}

/**
 * Keeps one record of `process.nextTick()` alive. If a full garbage collection finds none, V8 forgets their shape and
 * builds all later ones the slow way, and each request makes several. Loading this plugin brings such a collection on.
 */
export function keepNextTickFast (): void {
  process.nextTick(() => { kept.record ??= executionAsyncResource() })
}
