import { memoryAccountStore, sqlAccountStore } from 'fastify-security'
import t from 'tap'
import { accountStoreContract } from '../helpers/account-store-contract.js'
import { ENGINES } from '../helpers/databases.js'

t.test('memory', (t) => accountStoreContract(t, () => Array(2).fill(memoryAccountStore())))

for (const [name, engine] of Object.entries(ENGINES)) {
  t.test(name, engine.needs, async (t) => {
    const create = await engine.start(t)
    await accountStoreContract(t, async (t) => {
      const { source, connect } = await create(t)
      return [source, connect()].map((each) => sqlAccountStore(each, { timeoutSeconds: 30 }))
    })
  })
}
