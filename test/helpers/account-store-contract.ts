import { randomBytes } from 'node:crypto'

export const WITH_PASSKEYS = { passkeys: true, limitMs: 30_000 }
export const WITHOUT_PASSKEYS = { ...WITH_PASSKEYS, passkeys: false }
/** Whole seconds, which are all that Spring's table keeps on MariaDB. */
export const CREATED_AT = Date.UTC(2026, 6, 1, 12, 30, 15)

export const account = (username, source = 'default') => ({ source, username })
export const passkey = (more) => ({
  id: randomBytes(16).toString('base64url'),
  label: 'Crème phone',
  publicKey: Uint8Array.from({ length: 256 }, (_, byte) => byte),
  signatureCount: 0,
  uvInitialized: true,
  backupEligible: true,
  backupState: false,
  transports: ['internal', 'smart-card'],
  attestationObject: Uint8Array.of(0xa3, 0, 0xff),
  clientDataJson: new TextEncoder().encode('{"type":"webauthn.create"}'),
  createdAt: CREATED_AT,
  lastUsedAt: undefined,
  ...more
})
export const use = (signatureCount) =>
  ({ signatureCount, uvInitialized: false, backupState: true, lastUsedAt: CREATED_AT + 5000 })

export async function register (store, owner, more) {
  const added = passkey(more)
  const handle = await store.userHandleOf(owner)
  if (!await store.addPasskey(owner, handle, added)) throw new Error('The passkey was refused')
  return { owner, handle, passkey: added }
}

const ALICE = account('alice')
const BOB = account('bob')
const SPELLINGS = ['alice', 'Alice', 'ALICE', 'alicé', 'alice\u0301', 'alice ', ' alice', 'ａlice', 'al\u200dice']
/** Each might be taken for another by a collation, a character set, a short column or an escape. */
const ACCOUNTS = [
  ...[
    ...SPELLINGS, 'a'.repeat(100), 'a'.repeat(101), `${'a'.repeat(1023)}b`, 'a'.repeat(1024), '😀'.repeat(256), '😀', '😁',
    '?', '漢', '\ud800', '\udc00', '\ufffd', 'é', '\\u00e9', '0', '00', "'; --", '"\\', '%', 'fastify-security:x'
  ].map((name) => account(name)),
  account('alice', 'staff'),
  account('alice', 'Staff'),
  account('alice', 's'.repeat(64))
]

const sorted = (list) => list.map((each) => JSON.stringify(each)).sort()
const ownFact = async (store, { source, username }, kind) =>
  (await store.readFacts({ source, username })).find((fact) => fact.username === username && fact.kind === kind)
const count = (outcomes) => outcomes.filter(Boolean).length
/** Six calls at once, by both stores. */
const race = (stores, call) => Promise.all([0, 1, 2, 3, 4, 5].map((index) => call(stores[index % 2], index)))

/** `create(t)` gives two stores on the same empty data, each with connections of its own. */
export async function accountStoreContract (t, create) {
  const test = (name, body) => t.test(name, async (t) => {
    const stores = await create(t)
    for (const store of stores) t.strictSame(await store.start(WITH_PASSKEYS), [])
    await body(t, stores[0], stores)
  })

  await test('a fact changes only from the revision that was read', async (t, store) => {
    t.strictSame(await store.readFacts(ALICE), [])
    t.ok(await store.swapFact(ALICE, 'totp', undefined, undefined))
    t.notOk(await store.swapFact(ALICE, 'totp', 'stale', '1'))
    t.ok(await store.swapFact(ALICE, 'totp', undefined, '1'))
    const first = await ownFact(store, ALICE, 'totp')
    t.strictSame(first, { ...ALICE, kind: 'totp', value: '1', revision: first.revision })
    for (const [expected, value] of [[undefined, '2'], [undefined, undefined], ['stale', '2'], ['stale', undefined]]) {
      t.equal(await store.swapFact(ALICE, 'totp', expected, value), false)
    }
    t.notOk(await store.swapFact(BOB, 'totp', first.revision, '2'))
    t.notOk(await store.swapFact(ALICE, 'other', first.revision, '2'))
    t.ok(await store.swapFact(ALICE, 'totp', first.revision, '1'), 'the same value is a write too')
    t.notOk(await store.swapFact(ALICE, 'totp', first.revision, '2'))
    const second = await ownFact(store, ALICE, 'totp')
    t.ok(await store.swapFact(ALICE, 'totp', second.revision, undefined))
    t.strictSame(await store.readFacts(ALICE), [])
    t.ok(await store.swapFact(ALICE, 'totp', undefined, '3'))
    t.notOk(await store.swapFact(ALICE, 'totp', first.revision, '4'), 'a revision never comes again')
  })

  await test('a value comes back as it was', async (t, store) => {
    const value = ` ${JSON.stringify({ z: '😀é\0\\\'', a: 'x'.repeat(66_000) })} `
    await store.swapFact(ALICE, 'large', undefined, value)
    t.ok((await ownFact(store, ALICE, 'large')).value === value)
  })

  await test('facts are kept by the exact name, and read for all its spellings', async (t, store) => {
    for (const [index, each] of ACCOUNTS.entries()) t.ok(await store.swapFact(each, 'totp', undefined, `${index}`))
    for (const [index, each] of ACCOUNTS.entries()) t.equal((await ownFact(store, each, 'totp')).value, `${index}`)
    const namesFor = async (asked) => sorted((await store.readFacts(asked)).map(({ username }) => username))
    t.strictSame(await namesFor(account('aLiCe')), sorted(SPELLINGS))
    t.strictSame(await namesFor(account('ALICE', 'staff')), sorted(['alice']))
    t.strictSame(await namesFor(account('alice', 'STAFF')), [])
    t.strictSame(sorted(await store.start(WITHOUT_PASSKEYS)), sorted(['default', 'staff', 'Staff', 's'.repeat(64)]))
  })

  await test('paging gives each fact of a kind once, though they change on the way', async (t, store) => {
    for (const each of ACCOUNTS) await store.swapFact(each, 'totp', undefined, '1')
    await store.swapFact(ALICE, 'other', undefined, '1')
    const seen = []
    for (let page = await store.listFacts('totp', undefined, 1); page.length > 0;) {
      t.ok(page.length <= 3)
      for (const fact of page) {
        seen.push(account(fact.username, fact.source))
        await store.swapFact(fact, 'totp', fact.revision, seen.length % 2 ? '2' : undefined)
      }
      page = await store.listFacts('totp', page.at(-1), 3)
    }
    t.strictSame(sorted(seen), sorted(ACCOUNTS))
  })

  await test('a passkey comes back as it was, and the oldest first', async (t, store) => {
    t.strictSame(await store.listPasskeys(ALICE), [])
    const newer = await register(store, ALICE, { id: 'a', createdAt: CREATED_AT + 1000, signatureCount: 2 ** 32 - 1 })
    const older = await register(store, ALICE, {
      id: 'z'.repeat(1000),
      label: '',
      uvInitialized: false,
      backupEligible: false,
      backupState: true,
      transports: [],
      attestationObject: undefined,
      clientDataJson: undefined,
      lastUsedAt: CREATED_AT + 2000
    })
    t.match(newer.handle, /^[\w-]{43}$/)
    t.equal(older.handle, newer.handle)
    t.strictSame(await store.listPasskeys(ALICE), [older.passkey, newer.passkey])
    t.strictSame(await store.findPasskey(newer.passkey.id), newer)
    t.strictSame(await store.findPasskey(older.passkey.id), older)
  })

  await test('no passkey is taken for that of another name or source', async (t, store) => {
    const all = []
    for (const each of ACCOUNTS) all.push(await register(store, each))
    t.equal(new Set(all.map(({ handle }) => handle)).size, ACCOUNTS.length)
    for (const owned of all) {
      t.strictSame(await store.findPasskey(owned.passkey.id), owned)
      t.strictSame(await store.listPasskeys(owned.owner), [owned.passkey])
      t.equal(await store.userHandleOf(owned.owner), owned.handle)
    }
    for (const { owner, passkey } of all) {
      t.ok(await store.findPasskey(passkey.id), 'it outlived the others')
      await store.removePasskeys(owner)
      t.equal(await store.findPasskey(passkey.id), undefined)
    }
  })

  await test('an id is exact, and one that no column holds is refused', async (t, store) => {
    const owned = await register(store, ALICE, { id: 'abcd' })
    for (const id of ['ABCD', 'abcd ', 'abc', 'abcd\0', 'abcd😀', '', 'a'.repeat(1001)]) {
      t.strictSame([
        await store.findPasskey(id),
        await store.notePasskeyUse(id, use(9)),
        await store.renamePasskey(ALICE, id, 'new'),
        await store.removePasskey(ALICE, id)
      ], [undefined, false, false, false])
    }
    for (const more of [{ id: 'a'.repeat(1001) }, { id: 'a=' }, { attestationObject: new Uint8Array(65_536) }]) {
      t.equal(await store.addPasskey(ALICE, owned.handle, passkey(more)), false)
    }
    t.strictSame(await store.listPasskeys(ALICE), [owned.passkey])
  })

  await test("only its owner adds, renames and removes an account's passkey", async (t, store) => {
    const owned = await register(store, ALICE)
    const { id } = owned.passkey
    for (const other of [BOB, account('Alice'), account('alice', 'staff')]) {
      t.notOk(await store.addPasskey(other, owned.handle, passkey()))
      t.notOk(await store.removePasskey(other, id))
      const handle = await store.userHandleOf(other)
      t.notOk(await store.addPasskey(other, owned.handle, passkey()))
      t.notOk(await store.addPasskey(other, handle, passkey({ id })))
      t.notOk(await store.renamePasskey(other, id, 'theirs'))
      t.notOk(await store.removePasskey(other, id))
    }
    t.strictSame(await store.findPasskey(id), owned)
    t.ok(await store.renamePasskey(ALICE, id, "l'clé \\"))
    t.ok(await store.renamePasskey(ALICE, id, "l'clé \\"), 'to the same label too')
    t.strictSame(await store.listPasskeys(ALICE), [{ ...owned.passkey, label: "l'clé \\" }])
    t.strictSame([await store.removePasskey(ALICE, id), await store.removePasskey(ALICE, id)], [true, false])
    t.equal(await store.userHandleOf(ALICE), owned.handle)
  })

  await test('no label or transport is a fault of the store', async (t, store) => {
    const label = `key\0\ud800${'😀'.repeat(1100)}`
    const { passkey: { id } } = await register(store, ALICE, { label, transports: ['usb', '\0😀', 'x'.repeat(2000)] })
    t.ok(await store.renamePasskey(ALICE, id, label))
    t.match(await store.listPasskeys(ALICE), [{ label: /^key/, transports: ['usb'] }])
  })

  await test('a signature count only rises, unless it stays at zero', async (t, store) => {
    const owned = await register(store, ALICE)
    const { id } = owned.passkey
    const outcomes = []
    for (const next of [0, 0, 5, 5, 4, 0, 2 ** 32 - 1]) outcomes.push(await store.notePasskeyUse(id, use(next)))
    t.strictSame(outcomes, [true, true, true, false, false, false, true])
    t.strictSame(await store.listPasskeys(ALICE), [{ ...owned.passkey, ...use(2 ** 32 - 1) }])
  })

  await test('one who is forgotten leaves nothing to a namesake', async (t, store) => {
    const others = [account('Alice'), account('alice', 'staff')]
    const all = []
    for (const each of [ALICE, ...others]) {
      for (const kind of ['totp', 'other']) await store.swapFact(each, kind, undefined, '1')
      all.push(await register(store, each))
    }
    await store.forget(ALICE)
    await store.forget(BOB)
    t.strictSame((await store.readFacts(ALICE)).map(({ username }) => username), ['Alice', 'Alice'])
    t.equal((await store.readFacts(others[1])).length, 2)
    t.strictSame(await Promise.all(all.map(({ passkey }) => store.findPasskey(passkey.id))), all.with(0, undefined))
    t.notOk(await store.addPasskey(ALICE, all[0].handle, passkey()), 'not even a registration that was under way')
    t.not(await store.userHandleOf(ALICE), all[0].handle)
    t.notOk(await store.addPasskey(ALICE, all[0].handle, passkey()))
  })

  await test('the sources of passkeys count only where passkeys are needed', async (t, store) => {
    await store.userHandleOf(account('alice', 'unused'))
    await store.userHandleOf(BOB)
    await register(store, account('alice', 'staff'))
    t.strictSame([await store.start(WITH_PASSKEYS), await store.start(WITHOUT_PASSKEYS)], [['staff'], []])
    await register(store, ALICE)
    t.strictSame((await store.start(WITH_PASSKEYS)).toSorted(), ['default', 'staff'])
  })

  await test('one of those who race wins', async (t, store, stores) => {
    for (let round = 0; round < 6; round++) {
      const owner = account(`user${round}`, round % 2 ? 'staff' : 'default')
      for (const value of ['1', '2', undefined]) {
        const expected = (await ownFact(store, owner, 'totp'))?.revision
        t.equal(count(await race(stores, (each) => each.swapFact(owner, 'totp', expected, value))), 1, 'a fact')
      }
      const handles = await race(stores, (each) => each.userHandleOf(owner))
      t.equal(new Set(handles).size, 1, 'a handle')
      const claims = [[owner, handles[0]], [BOB, await store.userHandleOf(BOB)]]
      const added = passkey()
      t.equal(count(await race(stores, (each, index) => each.addPasskey(...claims[index % 2], added))), 1, 'an id')
      t.equal(count(await race(stores, (each) => each.notePasskeyUse(added.id, use(7)))), 1, 'a count')
    }
  })

  await test('a passkey that races the removal of its owner does not stay', async (t, store, stores) => {
    for (let round = 0; round < 10; round++) {
      const handle = await store.userHandleOf(ALICE)
      const added = passkey()
      await Promise.all([stores[round % 2].forget(ALICE), store.addPasskey(ALICE, handle, added)])
      t.ok(await store.addPasskey(BOB, await store.userHandleOf(BOB), added), 'its id is free')
    }
  })
}
