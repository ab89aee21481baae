import { randomBytes, randomUUID } from 'node:crypto'
import { foldName } from '../../support/callers.js'
import {
  type AccountKey, type AccountStore, byAge, type Fact, type FactStore, isStorable, type OwnedPasskey,
  type PasskeyStore
} from './store.js'

const idOf = ({ source, username }: AccountKey): string => JSON.stringify([source, username])
const spellingsId = ({ source, username }: AccountKey): string => idOf({ source, username: foldName(username) })

/** By `spellingsId`. */
type Facts = Map<string, readonly Fact[]>

function memoryFacts (facts: Facts): FactStore {
  const readFacts = (account: AccountKey): readonly Fact[] => facts.get(spellingsId(account)) ?? []
  return {
    readFacts,

    swapFact (account, kind, expected, value) {
      const { source, username } = account
      const held = readFacts(account).find((fact) => fact.username === username && fact.kind === kind)
      if (held?.revision !== expected) return false
      const kept = readFacts(account).filter((fact) => fact !== held)
      if (value !== undefined) kept.push({ source, username, kind, value, revision: randomUUID() })
      if (kept.length > 0) facts.set(spellingsId(account), kept)
      else facts.delete(spellingsId(account))
      return true
    },

    listFacts: (kind, after, limit) => [...facts.values()]
      .flat()
      .filter((fact) => fact.kind === kind && (!after || idOf(fact) > idOf(after)))
      .sort((a, b) => idOf(a) < idOf(b) ? -1 : 1)
      .slice(0, limit)
  }
}

function memoryPasskeys (passkeys: Map<string, OwnedPasskey>): PasskeyStore {
  const handles = new Map<string, string>()
  const ownedBy = (account: AccountKey): OwnedPasskey[] =>
    [...passkeys.values()].filter(({ owner }) => idOf(owner) === idOf(account))
  const ownOne = (account: AccountKey, id: string): OwnedPasskey | undefined =>
    ownedBy(account).find(({ passkey }) => passkey.id === id)

  return {
    userHandleOf (account) {
      const handle = handles.get(idOf(account)) ?? randomBytes(32).toString('base64url')
      handles.set(idOf(account), handle)
      return handle
    },

    listPasskeys: (account) => ownedBy(account).map(({ passkey }) => passkey).sort(byAge),
    findPasskey: (id) => passkeys.get(id),

    addPasskey ({ source, username }, handle, passkey) {
      const owner = { source, username }
      if (!isStorable(passkey) || passkeys.has(passkey.id) || handles.get(idOf(owner)) !== handle) return false
      passkeys.set(passkey.id, { owner, handle, passkey })
      return true
    },

    notePasskeyUse (id, use) {
      const owned = passkeys.get(id)
      if (!owned) return false
      const { signatureCount } = owned.passkey
      if (signatureCount > 0 && signatureCount >= use.signatureCount) return false
      passkeys.set(id, { ...owned, passkey: { ...owned.passkey, ...use } })
      return true
    },

    renamePasskey (account, id, label) {
      const owned = ownOne(account, id)
      if (owned) passkeys.set(id, { ...owned, passkey: { ...owned.passkey, label } })
      return owned !== undefined
    },

    removePasskey: (account, id) => ownOne(account, id) !== undefined && passkeys.delete(id),

    removePasskeys (account) {
      for (const { passkey } of ownedBy(account)) passkeys.delete(passkey.id)
      handles.delete(idOf(account))
    }
  }
}

/** Keeps facts about accounts until the process ends: for tests, and for users who are in memory too. */
export function memoryAccountStore (): AccountStore {
  const facts: Facts = new Map()
  const passkeys = new Map<string, OwnedPasskey>()
  const store: AccountStore = {
    ...memoryFacts(facts),
    ...memoryPasskeys(passkeys),
    isLasting: false,

    async start (needs) {
      const owners = needs.passkeys ? [...passkeys.values()].map(({ owner }) => owner) : []
      return [...new Set([...[...facts.values()].flat(), ...owners].map(({ source }) => source))]
    },

    forget (account) {
      const kept = facts.get(spellingsId(account))?.filter(({ username }) => username !== account.username) ?? []
      if (kept.length > 0) facts.set(spellingsId(account), kept)
      else facts.delete(spellingsId(account))
      return store.removePasskeys(account)
    }
  }
  return store
}
