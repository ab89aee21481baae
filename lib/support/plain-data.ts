export function isPlainObject (value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false
  const prototype: unknown = Object.getPrototypeOf(value)
  return prototype === Object.prototype || prototype === null
}

/** An own member of a value from outside, which may be no object at all. */
export const memberOf = (value: unknown, name: string): unknown =>
  typeof value === 'object' && value !== null && Object.hasOwn(value, name)
    ? (value as Record<string, unknown>)[name]
    : undefined

/** A frozen copy of what JSON keeps of a value, so that every store gives back the same thing. */
export function frozenJson<T> (value: T): T {
  const text = JSON.stringify(value, (_key, member: unknown) =>
    typeof member === 'bigint' ? String(member) : member
  ) as string | undefined
  return text === undefined ? undefined as T : parseFrozen(text) as T
}

/** A reviver would make the parsing several times slower. */
export const parseFrozen = (text: string): unknown => deepFrozen(JSON.parse(text))

function deepFrozen (value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value
  Object.values(value).forEach(deepFrozen)
  return Object.freeze(value)
}

/** For a text that is kept for long. A slice holds on to all that it was cut from, and a joined text to its parts. */
export const flatCopy = (text: string): string => Buffer.from(text).toString()
