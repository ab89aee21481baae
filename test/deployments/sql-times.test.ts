import { readFileSync } from 'node:fs'
import { sqlTokenRepository } from 'fastify-security'
import { Kysely, MysqlDialect, PostgresDialect } from 'kysely'
import mysql from 'mysql2'
import pg from 'pg'
import t from 'tap'
import { addressOf, ENGINES } from '../helpers/databases.js'

const MANUAL = readFileSync(new URL('../../docs/sql.md', import.meta.url), 'utf8')
const ZONES = ['America/New_York', 'Asia/Kolkata', 'Europe/London', 'UTC']
/** Winter, summer, and both sides of New York's changes of the clocks. */
const TIMES = [
  '2026-01-15T12:00:00Z', '2026-07-15T23:30:00Z', '2026-03-08T06:59:59Z', '2026-03-08T07:00:00Z',
  '2026-11-01T05:30:00Z', '2026-11-01T07:00:00Z'
].map((text) => new Date(text))
/** When New York's clocks show 01:30 for the second time. */
const REPEATED = new Date('2026-11-01T06:30:00.123Z')

const parsing = (parse) => ({
  types: { getTypeParser: (oid) => oid === pg.types.builtins.TIMESTAMP ? parse : pg.types.getTypeParser(oid) }
})

const DRIVERS = {
  PostgreSQL: {
    pool: (options) => new pg.Pool(options),
    Dialect: PostgresDialect,
    readsUtc: parsing((text) => new Date(`${text}Z`)),
    givesText: parsing((text) => text),
    serverZone: { options: '-c timezone=Asia/Tokyo' },
    types: ['timestamp', 'timestamptz'],
    epoch: 'extract(epoch from last_used)',
    insert: 'insert into persistent_logins values ($1, $1, $1, $2)',
    run: (pool, text, values) => pool.query(text, values).then(({ rows }) => rows)
  },
  MariaDB: {
    pool: (options) => mysql.createPool(options),
    Dialect: MysqlDialect,
    readsUtc: { timezone: 'Z' },
    givesText: { timezone: '+02:00', dateStrings: true },
    serverZone: {},
    types: ['timestamp', 'datetime'],
    epoch: 'unix_timestamp(last_used)',
    insert: "insert into persistent_logins values ('a', ?, 'a', ?)",
    run: (pool, text, values) => pool.promise().execute(text, values).then(([rows]) => rows)
  }
}

/** Writes a time as a new token, and as a rotation. */
async function roundTrip (writer, reader, lastUsed) {
  await writer.createNewToken({ username: 'una', series: 's', token: '1', lastUsed })
  const created = await reader.getTokenForSeries('s')
  await writer.updateToken('s', '2', new Date(), '1')
  await writer.updateToken('s', '3', lastUsed, '2')
  const rotated = await reader.getTokenForSeries('s')
  await writer.removeToken('s')
  return [created.lastUsed, rotated.lastUsed]
}

async function tokensIn (source, options) {
  const tokens = sqlTokenRepository(source, options)
  await tokens.prepare()
  return tokens
}

for (const [engine, driver] of Object.entries(DRIVERS)) {
  t.test(engine, ENGINES[engine].needs, async (t) => {
    // The server takes its zone from here.
    process.env.TZ = 'America/New_York'
    const database = await ENGINES[engine].start(t)

    async function prepare (t, type) {
      const { source, query } = await database(t)
      if (type) {
        await query(`create table persistent_logins (username varchar(64) not null, series varchar(64) primary key,
          token varchar(64) not null, last_used ${type} not null)`)
      }
      const open = (options) => {
        const pool = driver.pool({ ...addressOf(source), ...options })
        t.teardown(() => pool.end())
        return pool
      }
      const sources = {
        'the defaults': open(driver.serverZone),
        'dates read as UTC': open(driver.readsUtc),
        'dates as text': open(driver.givesText),
        Kysely: new Kysely({ dialect: new driver.Dialect({ pool: open(driver.readsUtc) }) })
      }
      return { query, sources, open }
    }

    await t.test('a new table holds instants, whatever the zones of its writer and its reader', async (t) => {
      const { query, sources } = await prepare(t)
      const all = []
      for (const source of Object.values(sources)) all.push(await tokensIn(source, { createTable: true }))
      for (const [index, writer] of all.entries()) {
        for (const time of [...TIMES, REPEATED]) {
          process.env.TZ = ZONES[index]
          await writer.createNewToken({ username: 'una', series: 'kept', token: '1', lastUsed: time })
          t.equal(Math.round((await query(`select ${driver.epoch} as at from persistent_logins`))[0].at * 1000), +time)
          process.env.TZ = ZONES.at(index - 1)
          t.strictSame((await all.at(index - 1).getTokenForSeries('kept')).lastUsed, time)
          t.strictSame(await roundTrip(writer, all.at(index - 2), time), [time, time])
          await writer.removeUserTokens('una')
        }
      }
    })

    if (engine === 'PostgreSQL') {
      await t.test('a type parser that reads UTC need not give a date', async (t) => {
        process.env.TZ = 'America/New_York'
        const { query, open } = await prepare(t, 'timestamp')
        await query("insert into persistent_logins values ('una', 'old', '1', '2026-01-15 12:00:00')")
        for (const parse of [(text) => new Date(`${text}Z`).toISOString(), (text) => Date.parse(`${text}Z`)]) {
          t.strictSame((await (await tokensIn(open(parsing(parse)))).getTokenForSeries('old')).lastUsed, TIMES[0])
        }
      })
    }

    await t.test('a new table in a Kysely instance\'s schema holds instants too', async (t) => {
      process.env.TZ = 'America/New_York'
      const { query, sources } = await prepare(t, 'timestamp')
      await query('create schema tenant')
      const tokens = await tokensIn(sources.Kysely.withSchema('tenant'), { createTable: true })
      t.strictSame(await roundTrip(tokens, tokens, REPEATED), [REPEATED, REPEATED])
    })

    await t.test('the manual\'s statement turns a table of the release into one of instants', async (t) => {
      process.env.TZ = 'America/New_York'
      const { query, sources } = await prepare(t, 'timestamp')
      await driver.run(sources['the defaults'], driver.insert, ['old', TIMES[0]])
      await query(MANUAL.match(new RegExp(`^\\| ${engine} .*\`(alter table .*)\``, 'm'))[1])
      process.env.TZ = 'Asia/Kolkata'
      const tokens = await tokensIn(sources['the defaults'])
      t.strictSame((await tokens.getTokenForSeries('old')).lastUsed, TIMES[0])
      t.strictSame(await roundTrip(tokens, tokens, REPEATED), [REPEATED, REPEATED])
    })

    for (const type of driver.types) {
      await t.test(`a ${type} column that exists is exact in every zone`, async (t) => {
        const { sources } = await prepare(t, type)
        for (const [title, source] of Object.entries(sources)) {
          const tokens = await tokensIn(source)
          for (const zone of ZONES) {
            process.env.TZ = zone
            const read = []
            for (const time of TIMES) read.push(await roundTrip(tokens, tokens, time))
            t.strictSame(read, TIMES.map((time) => [time, time]), `${title} in ${zone}`)
          }
        }
      })

      await t.test(`a ${type} column is shared with what the driver itself writes and reads`, async (t) => {
        process.env.TZ = 'America/New_York'
        const { sources } = await prepare(t, type)
        const [local, utc] = [sources['the defaults'], sources['dates read as UTC']]
        for (const [index, time] of TIMES.entries()) {
          await driver.run(local, driver.insert, [`old${index}`, time])
          t.strictSame((await (await tokensIn(local)).getTokenForSeries(`old${index}`)).lastUsed, time)
          for (const pool of [local, utc]) {
            const tokens = await tokensIn(pool)
            await tokens.createNewToken({ username: 'una', series: 'new', token: '1', lastUsed: time })
            const rows = await driver.run(pool, "select last_used from persistent_logins where series = 'new'", [])
            t.strictSame(rows[0].last_used, time)
            await tokens.removeToken('new')
          }
        }
      })
    }
  })
}

t.test('SQLite\'s own times are in UTC', async (t) => {
  process.env.TZ = 'America/New_York'
  const { source, query } = await (await ENGINES.SQLite.start())(t)
  const tokens = await tokensIn(source, { createTable: true })
  await query("insert into persistent_logins values ('una', 'own', '1', datetime('2026-01-15T12:00:00Z'))")
  t.strictSame((await tokens.getTokenForSeries('own')).lastUsed, TIMES[0])
  t.strictSame(await roundTrip(tokens, tokens, REPEATED), [REPEATED, REPEATED])
})
