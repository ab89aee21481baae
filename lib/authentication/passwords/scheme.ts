/** One way of storing a password. `body` is the stored value without its `{id}`. */
export interface Scheme {
  /** Whether checking a guess takes real work. */
  readonly slow: boolean
  isWellFormed (body: string): boolean
  matches (raw: string, body: string): Promise<boolean>
}

/** A scheme that is good enough for new passwords. */
export interface EncodingScheme extends Scheme {
  encode (raw: string): Promise<string>
  isWeakerThanOurs (body: string): boolean
  /** A hash at our cost that no password matches, made without hashing. */
  decoy (): string
}
