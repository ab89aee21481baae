/** Each number is the time at which its entry stops counting. */
export interface Attempts {
  readonly failures: readonly number[]
  readonly running: readonly number[]
}

/** What is stored for one name. The attempts at its top count in every scope. */
export interface Tally extends Attempts {
  readonly scopes?: Readonly<Record<string, Attempts>>
}

const NONE: Attempts = { failures: [], running: [] }

const live = (times: readonly number[]): number[] => times.filter((time) => time > Date.now())

const liveAttempts = ({ failures, running }: Attempts): Attempts => ({
  failures: live(failures),
  running: live(running)
})

const timesOf = ({ failures, running }: Attempts): number[] => [...failures, ...running]

/** All that counts in a scope now, the oldest failure first. */
export function attemptsIn (tally: Tally = NONE, scope: string): Attempts {
  const own = new Map(Object.entries(tally.scopes ?? {})).get(scope) ?? NONE
  return liveAttempts({
    failures: [...tally.failures, ...own.failures].sort((a, b) => a - b),
    running: [...tally.running, ...own.running]
  })
}

/** Changes some scopes, and drops what has expired from all. */
export function changed (
  tally: Tally = NONE,
  scopes: readonly string[],
  change: (attempts: Attempts, scope: string) => Attempts
): Tally {
  const all = new Map(Object.entries(tally.scopes ?? {}))
  for (const scope of scopes) all.set(scope, change(all.get(scope) ?? NONE, scope))
  const remaining = [...all].map(([scope, attempts]) => [scope, liveAttempts(attempts)] as const)
  return {
    ...liveAttempts(tally),
    scopes: Object.fromEntries(remaining.filter(([, attempts]) => timesOf(attempts).length > 0))
  }
}

export const expiryOf = (tally: Tally): number =>
  Math.max(0, ...[tally, ...Object.values(tally.scopes ?? {})].flatMap(timesOf))
