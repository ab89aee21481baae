// Spring's format: form-URL-encoded fields, joined by colons, in Base64 without padding.

const MAX_COOKIE_LENGTH = 4096

const encodeField = (field: string): string => new URLSearchParams({ '': field }).toString().slice(1)

export const encodeFields = (fields: readonly string[]): string => Buffer.from(fields.map(encodeField).join(':')).toString('base64').replace(/=+$/, '')

/** A malformed cookie has no fields. */
export function decodeFields (cookie: string): string[] {
  if (cookie.length > MAX_COOKIE_LENGTH || !/^[A-Za-z0-9+/]+={0,2}$/.test(cookie)) return []
  try {
    return Buffer.from(cookie, 'base64').toString().split(':').map((field) => decodeURIComponent(field.replaceAll('+', ' ')))
  } catch {
    return []
  }
}
