// A throw-away PostgreSQL with its default settings, except that it does not wait for the disk.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { freePort } from './processes.js'

const HOST = '127.0.0.1'
const DEBIAN = '/usr/lib/postgresql'

function findPrograms () {
  const ofDebian = existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, 'bin')) : []
  return [...process.env.PATH.split(delimiter), ...ofDebian]
    .find((folder) => ['initdb', 'postgres'].every((name) => existsSync(join(folder, name))))
}

export const hasPostgres = () => findPrograms() !== undefined

/** Gives `{ url, pid, stop }`. The server ends, and its data goes, with this process at the latest. */
export async function startPostgres () {
  const programs = findPrograms()
  const port = await freePort()
  const cwd = mkdtempSync(join(tmpdir(), 'fastify-security-bench-'))
  let child
  function discard () {
    child?.kill('SIGQUIT')
    rmSync(cwd, { recursive: true, force: true, maxRetries: 5 })
  }
  process.on('exit', discard)

  // PostgreSQL refuses to run as root.
  const [uid, gid] =
    process.getuid() === 0 ? ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'postgres']))) : []
  if (uid) chownSync(cwd, uid, gid)
  const options = { cwd, uid, gid, stdio: ['ignore', 'ignore', 'pipe'] }
  execFileSync(
    join(programs, 'initdb'),
    ['-D', 'data', '-U', 'bench', '-A', 'trust', '-E', 'UTF8', '--locale=C', '-N'],
    options
  )
  child = spawn(join(programs, 'postgres'), ['-D', 'data', '-h', HOST, '-p', `${port}`, '-k', cwd, '-F'], options)
  const exited = once(child, 'exit')

  let log = ''
  await new Promise((resolve, reject) => {
    child.stderr.on('data', (chunk) => {
      log += chunk
      if (log.includes('ready to accept connections')) resolve()
    })
    exited.then(() => reject(new Error(`PostgreSQL ended: ${log}`)), reject)
  })
  return {
    url: `postgres://bench@${HOST}:${port}/postgres`,
    pid: child.pid,
    async stop () {
      child.kill('SIGQUIT')
      await exited
      process.off('exit', discard)
      discard()
    }
  }
}
