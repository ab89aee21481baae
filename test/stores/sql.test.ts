import { sqlStore } from 'fastify-security'
import t from 'tap'
import { ENGINES } from '../helpers/databases.js'
import { storeContract } from '../helpers/store-contract.js'

for (const [name, engine] of Object.entries(ENGINES)) {
  t.test(name, engine.needs, async (t) => {
    const create = await engine.start(t)
    await t.test('the contract', async (t) => {
      const { source } = await create(t)
      storeContract(t, async () => sqlStore(source))
    })
  })
}
