import { invalidOption } from '../../errors/configuration.js'
import { expectKeys, expectText } from '../../support/expect.js'
import { withShortcuts } from '../combined.js'
import { timeoutOf } from '../guarded.js'
import type { Store } from '../store.js'
import { Connection } from './connection.js'
import type { RedisStoreClient } from './drivers.js'
import { OneServer } from './one-server.js'
import { redisSessions } from './sessions.js'
import { redisValues } from './values.js'

export interface RedisStoreOptions {
  /** Goes before each key. The default is `security:`. */
  prefix?: string
  /** How long a call may take before its request gets 503. The default is 2. */
  timeoutSeconds?: number
}

/** Keeps everything in Redis 6.2 or later. The application connects the client, and closes it. */
export function redisStore (client: RedisStoreClient, options: RedisStoreOptions = {}): Store {
  const { prefix = 'security:', timeoutSeconds } = expectKeys(
    options,
    ['prefix', 'timeoutSeconds'],
    'The second argument of redisStore()'
  )
  if (/[{}]/.test(expectText(prefix, 'prefix'))) {
    throw invalidOption(
      'prefix has a brace, which Redis Cluster would read as part of a hash tag.',
      'leave out "{" and "}".'
    )
  }
  const timeoutMs = timeoutOf(timeoutSeconds)
  const connection = new Connection(client, timeoutMs)
  const fullPrefix = connection.keyPrefix + prefix
  const oneServer = new OneServer(connection, fullPrefix)
  const { replaceSession, ...sessions } = redisSessions(connection, oneServer, fullPrefix)
  const { swapValues, ...values } = redisValues(connection, oneServer, fullPrefix)
  async function start (): Promise<() => void> {
    // So that the first login need not ask. Start-up does not wait, since it must not depend on Redis.
    if (!connection.isIdle) void oneServer.isShown()
    return () => {}
  }
  return withShortcuts({ isShared: true, timeoutMs, ...sessions, ...values, start }, { replaceSession, swapValues })
}
