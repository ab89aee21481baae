import type { Shortcuts } from '../combined.js'
import { shardOf } from '../session-id.js'
import type { ValueStore } from '../store.js'
import type { Connection, Keys } from './connection.js'
import type { OneServer } from './one-server.js'
import { DELETE_BOUNDED, instant, SWAP, SWAP_ALL, WRITE_BOUNDED } from './scripts.js'

const PENDING = 'pending:'

export function redisValues (
  connection: Connection,
  oneServer: OneServer,
  prefix: string
): ValueStore & Pick<Shortcuts, 'swapValues'> {
  /**
   * Strangers make pending logins for free, so each lies beside a list that bounds them.
   * A counter costs its maker a hash.
   */
  const tagOf = (key: string): string => key.startsWith(PENDING) ? `{${shardOf(key.slice(PENDING.length))}}:` : ''
  const at = (key: string): string => prefix + tagOf(key) + key
  const withList = (key: string): Keys =>
    tagOf(key) === '' ? [at(key)] : [at(key), `${prefix}${tagOf(key)}pending`]

  return {
    readValue: async (key) => await connection.read('get', at(key)) as string | null ?? undefined,

    async deleteValue (key) {
      const deleted = tagOf(key) === ''
        ? connection.write('del', at(key))
        : connection.run(DELETE_BOUNDED, withList(key))
      return Number(await deleted) === 1
    },

    async writeValue (key, value, expiresAt) {
      if (tagOf(key) === '') await connection.write('set', at(key), [value, 'pxat', instant(expiresAt)])
      else await connection.run(WRITE_BOUNDED, withList(key), [value, instant(expiresAt)])
    },

    async swapValue (key, expected, value, expiresAt) {
      return (
        Number(
          await connection.runInTime(
            SWAP,
            withList(key),
            [value, instant(expiresAt), ...(expected === undefined ? [] : [expected])]
          )
        ) === 1
      )
    },

    async swapValues (swaps) {
      const [first, ...others] = swaps.map(({ key }) => at(key))
      if (first === undefined || swaps.some(({ key }) => tagOf(key) !== '')) return undefined
      const parameters = swaps.flatMap(({ expected, next }) =>
        [expected === undefined ? '' : `=${expected}`, next?.value ?? '', next ? instant(next.expiresAt) : ''])
      const reply = await oneServer.runInTime(SWAP_ALL, [first, ...others], parameters)
      return (reply as Array<[unknown, string?]> | undefined)?.map(([wrote, held]) => Number(wrote) === 1 || held)
    }
  }
}
