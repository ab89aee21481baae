import { invalidOption } from '../../errors/configuration.js'
import { expectBoolean, expectKeys, expectText } from '../../support/expect.js'
import { withShortcuts } from '../combined.js'
import { timeoutOf } from '../guarded.js'
import type { Store } from '../store.js'
import { Connection } from './connection.js'
import type { RedisStoreClient } from './drivers.js'
import { redisSessions } from './sessions.js'
import { redisValues } from './values.js'

export interface RedisStoreOptions {
  /** Goes before each key. The default is `security:`. */
  prefix?: string
  /** How long a call may take before its request gets 503. The default is 2. */
  timeoutSeconds?: number
  /** Set it behind a proxy that spreads keys over servers, and routes a script by its first key alone. */
  sharded?: boolean
}

/** Keeps everything in Redis 6.2 or later. The application connects the client, and closes it. */
export function redisStore (client: RedisStoreClient, options: RedisStoreOptions = {}): Store {
  const { prefix = 'security:', timeoutSeconds, sharded = false } = expectKeys(
    options,
    ['prefix', 'timeoutSeconds', 'sharded'],
    'The second argument of redisStore()'
  )
  if (/[{}]/.test(expectText(prefix, 'prefix'))) {
    throw invalidOption(
      'prefix has a brace, which Redis Cluster would read as part of a hash tag.',
      'leave out "{" and "}".'
    )
  }
  const timeoutMs = timeoutOf(timeoutSeconds)
  const connection = new Connection(client, timeoutMs, expectBoolean(sharded, 'sharded'))
  const fullPrefix = connection.keyPrefix + prefix
  const { replaceSession, ...sessions } = redisSessions(connection, fullPrefix)
  const { swapValues, ...values } = redisValues(connection, fullPrefix)
  return withShortcuts({ isShared: true, timeoutMs, ...sessions, ...values }, { replaceSession, swapValues })
}
