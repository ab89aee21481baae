import type * as Client from 'openid-client'
import { optionalPeer } from '../../support/optional-peer.js'

export const loadClient = (feature: string): Promise<typeof Client> => optionalPeer('openid-client', feature, () => import('openid-client'))

/** `issuer` has passed `expectProviderUrl`, so plain HTTP means loopback. */
export async function discover (client: typeof Client, issuer: string, timeout: number): Promise<Client.ServerMetadata> {
  const url = new URL(issuer)
  const execute = url.protocol === 'http:' ? [client.allowInsecureRequests] : []
  // The library asks for a client id, which discovery does not send.
  return (await client.discovery(url, 'resource-server', undefined, undefined, { execute, timeout })).serverMetadata()
}
