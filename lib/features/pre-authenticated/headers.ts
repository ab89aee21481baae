import { isUtf8 } from 'node:buffer'
import type { FastifyRequest } from 'fastify'
import { badCredentials } from '../../authentication/failures.js'

/** A header that came twice may be the client's own beside the gateway's, and nothing tells which is which. */
function singleHeader ({ raw }: FastifyRequest, name: string): string | undefined {
  const value = raw.headers[name]
  if (value === undefined) return undefined
  const count = raw.rawHeaders.filter((text, index) => index % 2 === 0 && text.toLowerCase() === name).length
  if (typeof value !== 'string' || count > 1) throw badCredentials()
  // Node reads headers as Latin-1, while gateways write UTF-8.
  const bytes = Buffer.from(value, 'latin1')
  return isUtf8(bytes) && bytes.toString('latin1') === value ? bytes.toString() : value
}

export function nameIn (request: FastifyRequest, header: string): string | undefined {
  const name = singleHeader(request, header)
  // A proxy on the way may have joined two headers into one.
  if (name?.includes(',')) throw badCredentials()
  return name
}

export const rolesIn = (request: FastifyRequest, header: string): string[] =>
  singleHeader(request, header)?.split(',').map((role) => role.trim()) ?? []
