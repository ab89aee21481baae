/** One way of storing a password. `body` is the stored value without its `{id}`. */
export interface Scheme {
  /** Whether a guess takes enough work to protect a password. */
  readonly slow: boolean
  isWellFormed (body: string): boolean
  /** Whether the body's own parameters ask for more memory or time than a login may take. */
  isTooCostly? (body: string): boolean
  /** A label that is equal for hashes that take equal work. Absent where the work is too small to observe. */
  workload? (body: string): string
  matches (raw: string, body: string): Promise<boolean>
}

/** A scheme that is good enough for new passwords. */
export interface EncodingScheme extends Scheme {
  encode (raw: string): Promise<string>
  isWeakerThanOurs (body: string): boolean
  /** A hash at our cost that no password matches, made without hashing. */
  decoy (): string
}

/** The most memory, in bytes, that checking one password may take. */
export const MAX_MEMORY = 256 * 2 ** 20

/** The most that one check may take of memory times passes over it: a few seconds' work. */
export const MAX_MEMORY_PASSES = 16 * MAX_MEMORY
