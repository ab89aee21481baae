import type { PeerCertificate, TLSSocket } from 'node:tls'
import type { FastifyRequest } from 'fastify'

/** Under `rejectUnauthorized: false`, Node also hands out certificates that it could not verify. */
export function verifiedCertificate (request: FastifyRequest): PeerCertificate | undefined {
  const socket = request.raw.socket as Partial<TLSSocket> | undefined
  if (socket?.authorized !== true) return undefined
  // A resumed TLS session can count as authorized without any certificate, which Node gives as an empty object.
  const certificate = socket.getPeerCertificate?.()
  return certificate?.raw ? certificate : undefined
}

/** Node has parsed the subject, so a comma in a name is only text. Of several names, the last is the most specific. */
export function commonName ({ subject }: PeerCertificate): string | undefined {
  const names = subject?.CN as string | string[] | undefined
  return Array.isArray(names) ? names.at(-1) : names
}
