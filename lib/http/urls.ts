import { invalidOption } from '../errors/configuration.js'
import { expectText } from '../support/expect.js'

/** Browsers read `//host` and `/\host` as another origin, and drop tabs and line ends before they look. */
export const isLocalUrl = (url: unknown): url is string =>
  typeof url === 'string' && /^\/(?![/\\])[\x21-\x7e]*$/.test(url)

const isLocalText = (url: string): boolean => /^\/(?![/\\])\P{Cc}*$/u.test(url)

/** A configured place to redirect to, here or elsewhere. */
export function expectUrl (url: string, what: string): string {
  if (isLocalText(expectText(url, what)) || /^https?:\/\/\P{Cc}+$/u.test(url)) return url
  throw invalidOption(`${what} is "${url}", which is neither a path nor an http(s) URL.`, 'start it with "/".')
}

/** A configured URL of this application. */
export function expectLocalUrl (url: string, what: string): string {
  if (isLocalText(expectText(url, what)) && /^(?:\/[^/*{}\\;]+)*\/?$/.test(pathOf(url))) return url
  throw invalidOption(
    `${what} is "${url}", which is not a plain path of this application.`,
    'start it with one "/", and use no wildcards.'
  )
}

/** The path of an endpoint, to which flags and further segments are added. */
export function expectPlainPath (url: string, what: string): string {
  if (!/[?#]|\/$/.test(expectLocalUrl(url, what))) return url
  throw invalidOption(`${what} is "${url}", which has a query or ends in a slash.`, 'leave that out.')
}

/** The decoded path of a configured URL. */
export function pathOf (url: string): string {
  const [path = ''] = url.split(/[?#]/, 1)
  try {
    return decodeURI(path)
  } catch {
    return path
  }
}

export const withFlag = (url: string, flag: string): string =>
  url.replace(/(?=#|$)/, `${url.includes('?') ? '&' : '?'}${flag}`)
