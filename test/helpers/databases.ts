import { execFileSync } from 'node:child_process'
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir, userInfo } from 'node:os'
import { dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import Sqlite from 'better-sqlite3'
import mysql from 'mysql2/promise'
import pg from 'pg'
import { eventually, findProgram, freePort, launch, needs, temporaryFolder } from './programs.js'

const GENTLE_MS = 5000
const DEBIAN_POSTGRES = '/usr/lib/postgresql'
const initdb = findProgram(
  'initdb',
  existsSync(DEBIAN_POSTGRES)
    ? readdirSync(DEBIAN_POSTGRES).map((version) => join(DEBIAN_POSTGRES, version, 'bin'))
    : []
)

export const needsPostgres = { skip: !initdb && 'PostgreSQL is not installed' }

/** A server that can be stopped and started again on the same data. It ends, and its data goes, with the test. */
export async function server (t, prepare) {
  const folder = mkdtempSync(join(tmpdir(), 'fastify-security-'))
  const port = await freePort()
  const { command: [program, ...parameters], options, ready, gentleSignal } = prepare(folder, port)
  let running
  t.teardown(async () => {
    running.child.kill('SIGCONT')
    if (gentleSignal) await Promise.race([running.stop(gentleSignal), sleep(GENTLE_MS, undefined, { ref: false })])
    await running.stop()
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 })
  })
  const self = {
    port,
    stop: () => running.stop(),
    signal: (name) => running.child.kill(name),
    async start () {
      running = launch({ teardown () {} }, program, parameters, { cwd: folder, ...options })
      await running.waitFor(ready)
      return self
    }
  }
  return await self.start()
}

export const postgresServer = (t) => server(t, (folder, port) => {
  // PostgreSQL refuses to run as root.
  const [uid, gid] =
    process.getuid() === 0 ? ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'postgres']))) : []
  if (uid) chownSync(folder, uid, gid)
  execFileSync(initdb, ['-D', 'data', '-U', 'test', '-A', 'trust', '-E', 'UTF8', '--locale=C', '-N'], {
    cwd: folder,
    uid,
    gid,
    stdio: 'pipe'
  })
  return {
    command: [
      join(dirname(initdb), 'postgres'),
      '-D',
      'data',
      '-h',
      '127.0.0.1',
      '-p',
      String(port),
      '-k',
      folder,
      '-F'
    ],
    options: { uid, gid, killSignal: 'SIGINT' },
    // A pool's end() does not wait for its connections to close, and one that the server cuts raises an error.
    // On this signal the server waits for them.
    gentleSignal: 'SIGTERM',
    ready: /ready to accept connections/
  }
})

export const mariadbServer = (t) => server(t, (folder, port) => {
  const common = [
    '--no-defaults',
    `--datadir=${folder}/data`,
    // A server that starts deletes the temporary tables that it finds there, also those of another.
    `--tmpdir=${folder}`,
    `--user=${userInfo().username}`,
    '--innodb-log-file-size=8M',
    '--innodb-flush-log-at-trx-commit=0'
  ]
  execFileSync(findProgram('mariadb-install-db'), [...common, '--auth-root-authentication-method=normal'], {
    stdio: 'pipe'
  })
  return {
    command: [
      findProgram('mariadbd'),
      ...common,
      '--bind-address=127.0.0.1',
      `--port=${port}`,
      `--socket=${folder}/socket`
    ],
    ready: /ready for connections/
  }
})

export const postgresPool = (port, database = 'postgres') =>
  new pg.Pool({ host: '127.0.0.1', port, user: 'test', database })
const mariadbPool = (port, database) => mysql.createPool({ host: '127.0.0.1', port, user: 'root', database })

function pooled (startServer, poolOf, rowsOf) {
  return async (t) => {
    const running = await startServer(t)
    let serial = 0
    return Object.assign(async (t) => {
      const name = `test${serial++}`
      const admin = await eventually(async () => {
        const pool = poolOf(running.port)
        await pool.query('select 1')
        return pool
      })
      await admin.query(`create database ${name}`)
      await admin.end()
      const connect = () => {
        const pool = poolOf(running.port, name)
        t.teardown(() => pool.end())
        return pool
      }
      const source = connect()
      return { source, connect, query: async (text) => rowsOf(await source.query(text)) }
    }, { running })
  }
}

/**
 * Each engine starts, and gives a function that makes an empty database:
 * `source`, `query(text)`, and `connect()` for a second source.
 */
export const ENGINES = {
  SQLite: {
    needs: {},
    start: async () => async (t) => {
      const file = join(temporaryFolder(t), 'test.db')
      const connect = () => {
        const database = new Sqlite(file, { timeout: 100 })
        database.pragma('synchronous = off')
        t.teardown(() => database.close())
        return database
      }
      const source = connect()
      return {
        source,
        connect,
        query: async (text) => (source.prepare(text).reader ? source.prepare(text).all() : source.prepare(text).run())
      }
    }
  },
  PostgreSQL: { needs: needsPostgres, start: pooled(postgresServer, postgresPool, ({ rows }) => rows) },
  MariaDB: {
    needs: needs('mariadbd', 'mariadb-install-db'),
    start: pooled(mariadbServer, mariadbPool, ([rows]) => rows)
  }
}

/** What another pool needs to reach the database of a `source` from `ENGINES`. */
export function addressOf (source) {
  const { host, port, user, database } = source.options ?? source.pool.config.connectionConfig
  return { host, port, user, database }
}
