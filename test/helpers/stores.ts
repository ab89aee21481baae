import { memoryStore, redisStore, sqlStore } from 'fastify-security'
import { ENGINES } from './databases.js'
import { CLIENTS, needsRedis, redisServer } from './redis.js'

const inSql = ({ needs, start }) => ({
  needs,
  async start (t) {
    const database = await start(t)
    return async (t) => sqlStore((await database(t)).source)
  }
})

/** Each kind of store starts, and gives a function that makes an empty one. */
export const STORES = {
  memory: { needs: {}, start: async () => async () => memoryStore() },
  ...Object.fromEntries(Object.entries(ENGINES).map(([name, engine]) => [name, inSql(engine)])),
  Redis: {
    needs: needsRedis,
    async start (t) {
      const client = CLIENTS.ioredis.single(t, await redisServer(t))
      let serial = 0
      return async () => redisStore(client, { prefix: `test${serial++}:` })
    }
  }
}
