export type SessionCreationPolicy = 'ifRequired' | 'always' | 'never' | 'stateless'

/** How one chain treats sessions. */
export interface SessionPolicy {
  readonly creation: SessionCreationPolicy
  /** Unset where the chain declares none: a login then keeps the limit of the chain that it was made on. */
  readonly idleMs?: number | undefined
  readonly absoluteMs?: number | undefined
  readonly revalidateMs: number
  readonly dropsDataAtLogin?: boolean | undefined
  readonly cap?: { readonly maximum: number, readonly preventsLogin: boolean } | undefined
}

export const DEFAULT_IDLE_MS = 30 * 60_000
export const DEFAULT_ABSOLUTE_MS = 12 * 3_600_000

export const DEFAULT_POLICY: SessionPolicy = { creation: 'ifRequired', revalidateMs: 60_000 }
