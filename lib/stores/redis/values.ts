import type { ValueStore } from '../store.js'
import type { Connection } from './connection.js'
import { instant, SWAP } from './scripts.js'

export function redisValues (connection: Connection, prefix: string): ValueStore {
  return {
    readValue: async (key) => await connection.read('get', prefix + key) as string | null ?? undefined,
    deleteValue: async (key) => Number(await connection.send('del', prefix + key)) === 1,

    async writeValue (key, value, expiresAt) {
      await connection.send('set', prefix + key, [value, 'pxat', instant(expiresAt)])
    },

    async swapValue (key, expected, value, expiresAt) {
      return Number(await connection.run(SWAP, [prefix + key], [value, instant(expiresAt), ...expected === undefined ? [] : [expected]])) === 1
    }
  }
}
