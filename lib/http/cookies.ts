import type { FastifyReply, FastifyRequest } from 'fastify'
import { unparsedHeaderOf } from './lazy-cookies.js'

const MAX_NAMESAKES = 5

/** Works whichever hook the application's own @fastify/cookie parses in. */
export function readCookie (request: FastifyRequest, name: string): string | undefined {
  const { cookie } = request.raw.headers
  if (!cookie) return undefined
  const unparsed = unparsedHeaderOf(request)
  if (unparsed !== undefined) {
    const start = unparsed.indexOf(name)
    if (start < 0) return undefined
    const value = plainValueAt(unparsed, start, name)
    if (value !== undefined) return value
  }
  const value: unknown = (request.cookies ?? request.server.parseCookie(cookie))[name]
  return typeof value === 'string' ? value : undefined
}

/** The value of a cookie that is written as browsers write it, and needs no decoding. Others are left to the parser. */
function plainValueAt (header: string, start: number, name: string): string | undefined {
  const beginsPair = start === 0 || (header[start - 2] === ';' && header[start - 1] === ' ')
  const equals = start + name.length
  if (!beginsPair || header[equals] !== '=') return undefined
  const end = header.indexOf(';', equals)
  const value = header.slice(equals + 1, end < 0 ? header.length : end)
  return value.includes('%') || value.trim() !== value ? undefined : value
}

/** A browser may hold several cookies of one name, for other paths or a parent domain. Gives the first few. */
export function readCookies (request: FastifyRequest, name: string): string[] {
  const { cookie } = request.raw.headers
  if (!cookie) return []
  const prefix = `${name}=`
  if (!cookie.includes(prefix, cookie.indexOf(prefix) + 1)) {
    const only = readCookie(request, name)
    return only ? [only] : []
  }
  return cookie
    .split(';')
    .filter((pair) => pair.trimStart().startsWith(prefix))
    .slice(0, MAX_NAMESAKES)
    .flatMap((pair) => request.server.parseCookie(pair)[name] || [])
}

export function repeatsCookie ({ raw }: FastifyRequest): boolean {
  const names = (raw.headers.cookie ?? '').split(';').map((pair) => pair.split('=', 1)[0]?.trim())
  return new Set(names).size < names.length
}

/** The reply's Set-Cookie lines so far. */
export const cookiesSetBy = (reply: FastifyReply): string[] => [reply.getHeader('set-cookie') ?? []].flat().map(String)

export function replaceCookies (reply: FastifyReply, lines: readonly string[]): void {
  reply.removeHeader('set-cookie')
  if (lines.length > 0) reply.header('set-cookie', lines)
}
