import type { LoginRecord, StoredSession } from '../stores/store.js'
import { DEFAULT_IDLE_MS, type SessionPolicy } from './policy.js'

const MAX_TOUCH_INTERVAL_MS = 60_000

let lastTick = 0

/** The time, with a fraction that keeps requests within one millisecond in order for the session cap. */
function tick (): number {
  const now = Date.now()
  lastTick = Math.floor(lastTick) === now ? Math.min(lastTick + 0.001, now + 0.999) : now
  return lastTick
}

const idleMsOf = (login: LoginRecord | undefined, policy: SessionPolicy): number =>
  login?.idleMs ?? policy.idleMs ?? DEFAULT_IDLE_MS

/** The times of a session that is used now. */
export const lifetimeOf = (
  login: LoginRecord | undefined, policy: SessionPolicy
): Pick<StoredSession, 'lastSeenAt' | 'expiresAt'> => ({
  lastSeenAt: tick(),
  expiresAt: Math.min(Date.now() + idleMsOf(login, policy), login?.endsAt ?? Infinity)
})

/** Moving the idle limit on is a write, so it is rare unless the session cap needs the exact order. */
export function isDueForTouch ({ login, lastSeenAt }: StoredSession, policy: SessionPolicy): boolean {
  const interval = login?.capped
    ? -1
    : Math.min(MAX_TOUCH_INTERVAL_MS, idleMsOf(login, policy) / 10, (policy.idleMs ?? Infinity) / 10)
  return Date.now() - lastSeenAt > interval
}
