import { memoryStore } from 'fastify-security'
import t from 'tap'
import { storeContract } from '../helpers/store-contract.js'

storeContract(t, async () => memoryStore())
