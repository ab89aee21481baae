import t from 'tap'
import { addressOf, ENGINES } from '../helpers/databases.js'
import { codeOf, enrolled, giveCode, held, wrongCodeOf } from '../helpers/factors.js'
import { processOf } from '../helpers/fleet.js'

for (const [name, engine] of Object.entries(ENGINES)) {
  t.test(`each code works once, and wrong ones add up, across two processes: ${name}`, engine.needs, async (t) => {
    const { source } = await (await engine.start(t))(t)
    const env = { ENGINE: name, ADDRESS: JSON.stringify(name === 'SQLite' ? source.name : addressOf(source)) }
    const fleet = [await processOf(t, 'factors-member.mjs', env), await processOf(t, 'factors-member.mjs', env)]
    const { secret, recoveryCodes } = await enrolled(fleet[0])

    async function race (count, code) {
      const browsers = []
      for (let at = 0; at < count; at++) browsers.push(await held(fleet[at % 2]))
      const answers = await Promise.all(browsers.map((browser) => giveCode(browser, code)))
      return [200, 401, 429].map((status) => answers.filter(({ statusCode }) => statusCode === status).length)
    }

    t.strictSame(await race(4, codeOf(secret, 1)), [1, 3, 0])
    t.strictSame(await race(4, recoveryCodes[0]), [1, 3, 0])
    t.equal((await giveCode((await held(fleet[0])).copy(fleet[1]), recoveryCodes[1])).statusCode, 200)
    t.strictSame(await race(14, wrongCodeOf(secret)), [0, 10, 4])
  })
}
