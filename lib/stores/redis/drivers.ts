import { invalidOption } from '../../errors/configuration.js'
import type { WatchedClient } from './sentinel.js'

/** An ioredis or node-redis client, for one server or a Cluster. */
export interface RedisStoreClient {
  sendCommand (...parameters: never[]): unknown
}

/** What the store needs of a client, whichever library made it. */
export interface Driver {
  /** To be put before each key, where the library would not do it. */
  readonly keyPrefix: string
  readonly isCluster: boolean
  /** Whether a Cluster might send a command that only reads to a replica. */
  readonly readsReplicas: boolean
  /** The client, if Sentinel tells it where the primary is. */
  readonly watched?: WatchedClient | undefined
  readonly readyEvent: string
  /** `idle` is for a client that has not been asked to connect. */
  state (): 'ready' | 'idle' | 'offline'
  /** `key` picks the node of a Cluster. */
  send (key: string, command: string[]): Promise<unknown>
  /** False if the application has switched that off, so that a closed connection would stay closed. */
  readonly reconnects: boolean
  /** Ends a single server's connection in such a way that the client makes another, as after any loss. */
  reconnect (): void
}

interface Ioredis {
  readonly status: string
  readonly isCluster?: boolean
  readonly stream?: { readonly writable: boolean }
  readonly options: {
    readonly scaleReads?: unknown
    readonly sentinels?: unknown
    readonly Connector?: unknown
    readonly role?: string
    readonly retryStrategy?: unknown
  }
  call (...command: string[]): Promise<unknown>
  disconnect (reconnect: boolean): void
}

interface NodeRedis {
  readonly isOpen: boolean
  readonly isReady?: boolean
  readonly options?: { readonly socket?: { readonly reconnectStrategy?: unknown } }
  readonly _commandOptions?: { readonly typeMapping?: unknown }
  readonly _keyPrefix?: string | Buffer
  sendCommand (...parameters: unknown[]): Promise<unknown>
}

export function driverOf (client: unknown, timeoutMs: number): Driver {
  const has = (name: string, type: string): boolean =>
    typeof (client as Record<string, unknown> | undefined)?.[name] === type
  if (has('on', 'function') && has('sendCommand', 'function')) {
    if (has('call', 'function') && has('status', 'string')) return ioredis(client as Ioredis)
    if (has('isOpen', 'boolean') && !has('getSentinelNode', 'function')) {
      return nodeRedis(client as NodeRedis, has('nodeClient', 'function'), timeoutMs)
    }
  }
  throw invalidOption('The first argument of redisStore() is not a client that it knows.',
    'pass a Redis or Cluster of ioredis, or what createClient() or createCluster() of node-redis gives.')
}

function watchedOf (client: Ioredis): WatchedClient | undefined {
  const { sentinels, Connector, role = 'master' } = client.options
  if (!sentinels || Connector) return undefined
  if (role === 'master') return client as unknown as WatchedClient
  throw invalidOption(`The client of redisStore() has role: '${role}', so Sentinel would lead it to a replica.`,
    'give the store a client with no role option.')
}

const ioredis = (client: Ioredis): Driver => ({
  keyPrefix: '',
  isCluster: client.isCluster === true,
  watched: watchedOf(client),
  readsReplicas: (client.options.scaleReads ?? 'master') !== 'master',
  readyEvent: 'ready',
  state () {
    // The status lags behind a connection that is being ended.
    if (client.status === 'ready') return client.stream?.writable === false ? 'offline' : 'ready'
    return client.status === 'wait' ? 'idle' : 'offline'
  },
  send: (_key, command) => client.call(...command),
  reconnects: typeof client.options.retryStrategy === 'function',
  reconnect: () => client.disconnect(true)
})

function nodeRedis (client: NodeRedis, isCluster: boolean, timeoutMs: number): Driver {
  // The time-out takes a command out of the queue of a Cluster's node that is down. It is costly, and a single server's
  // state is known before each command.
  const timeout = isCluster ? timeoutMs : undefined
  // An empty mapping undoes the application's own. It is left out where there surely is none, since an option that the
  // client lacks makes V8 build a new shape for each command.
  const isUnmapped = client._commandOptions !== undefined && client._commandOptions.typeMapping === undefined
  const options = isUnmapped ? { timeout } : { timeout, typeMapping: {} }
  return {
    keyPrefix: String(client._keyPrefix ?? ''),
    isCluster,
    readsReplicas: false,
    readyEvent: isCluster ? 'connect' : 'ready',
    state () {
      if (!client.isOpen) return 'idle'
      return client.isReady === false ? 'offline' : 'ready'
    },
    send: isCluster
      ? (key, command) => client.sendCommand(key, false, command, options)
      : (_key, command) => client.sendCommand(command, options),
    reconnects: client.options?.socket?.reconnectStrategy !== false,
    // The server hangs up. The client's own methods would drop the application's commands and subscriptions.
    reconnect: () => { client.sendCommand(['quit'], options).catch(() => {}) }
  }
}
