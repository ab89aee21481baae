import t from 'tap'
import { JSON_ONLY } from '../helpers/app.js'
import { assertionBy, authenticator, creationOptions, postPasskey, signInByPasskey } from '../helpers/authenticator.js'
import { client, signedIn } from '../helpers/client.js'
import { addressOf, ENGINES } from '../helpers/databases.js'
import { processOf } from '../helpers/fleet.js'

const successes = async (attempts) =>
  (await Promise.all(attempts)).flatMap(({ statusCode }, index) => statusCode === 200 ? [index] : [])

for (const [name, engine] of Object.entries(ENGINES)) {
  t.test(`each challenge and each count works once across two processes: ${name}`, engine.needs, async (t) => {
    const { source } = await (await engine.start(t))(t)
    const env = { ENGINE: name, ADDRESS: JSON.stringify(name === 'SQLite' ? source.name : addressOf(source)) }
    const pair = [await processOf(t, 'factors-member.mjs', env), await processOf(t, 'factors-member.mjs', env)]
    const fleet = [...pair, ...pair]

    const owner = await signedIn(pair[0])
    const options = await creationOptions(owner)
    const keys = fleet.map(() => authenticator({ counts: false }))
    const added = await successes(fleet.map((member, at) => postPasskey(owner.copy(member), keys[at].create(options))))
    t.equal(added.length, 1)
    const key = keys[added[0]]

    const browser = client(pair[0])
    const payload = await assertionBy(browser, key)
    const headers = { ...JSON_ONLY, 'x-csrf-token': await browser.token() }
    const replay = (member) => browser.copy(member).send({ method: 'POST', url: '/login/webauthn', payload, headers })
    t.equal((await successes(fleet.map(replay))).length, 1)
    t.equal((await successes(fleet.map((member) => signInByPasskey(client(member), key, { count: 5 })))).length, 1)
  })
}
