import { execFileSync, spawnSync } from 'node:child_process'
import {
  chmodSync, cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync
} from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { passwordEncoder } from 'fastify-security'
import t from 'tap'
import { brokenLinks, commandsOf, pagesOf, samplesOf } from '../helpers/manual.js'
import { needs, ROOT, serve, temporaryFolder } from '../helpers/programs.js'

const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))
const optionalPeers = Object.keys(manifest.peerDependenciesMeta)
// A child must not inherit tap's loaders.
const env = { ...process.env, NODE_OPTIONS: '', NO_COLOR: '1' }
/** What the example and the build leave in a checkout. */
const LEFT_BEHIND = ['examples/basic/example.db', 'examples/basic/example.db-wal', 'dist/modules/lib/index.js']
const tool = (name) => join(ROOT, 'node_modules/.bin', name)

/**
 * Packs a copy without `prepare`, which would rewrite dist under the other tests: npm 10 runs it despite
 * --ignore-scripts.
 */
function pack (folder) {
  for (const name of ['dist', 'lib', 'types', 'docs', 'examples', 'README.md', 'LICENSE', '.gitignore']) {
    cpSync(join(ROOT, name), join(folder, name), { recursive: true })
  }
  for (const name of LEFT_BEHIND) writeFileSync(join(folder, name), '')
  writeFileSync(
    join(folder, 'package.json'),
    JSON.stringify({ ...manifest, scripts: { ...manifest.scripts, prepare: undefined } })
  )
  const name = execFileSync('npm', ['pack', '--offline', '--no-update-notifier', '--loglevel=error'], {
    cwd: folder,
    env,
    encoding: 'utf8'
  })
  return join(folder, name.trim())
}

/** Installs without a registry. The package is unpacked, not linked, so it sees only what it declares. */
function install (folder, tarball) {
  const home = join(folder, 'node_modules', manifest.name)
  mkdirSync(home, { recursive: true })
  execFileSync('tar', ['-xzf', tarball, '-C', home, '--strip-components=1'])
  for (const name of [...Object.keys(manifest.dependencies), 'fastify', '@types/node']) {
    const link = join(folder, 'node_modules', name)
    mkdirSync(dirname(link), { recursive: true })
    symlinkSync(join(ROOT, 'node_modules', name), link)
  }
  mkdirSync(join(folder, 'node_modules/.bin'))
  for (const [name, path] of Object.entries(manifest.bin)) {
    chmodSync(join(home, path), 0o755)
    symlinkSync(join(home, path), join(folder, 'node_modules/.bin', name))
  }
  return folder
}

const tarball = pack(temporaryFolder(t))
const project = install(temporaryFolder(t), tarball)
const installed = join(project, 'node_modules', manifest.name)
const write = (name, text) => writeFileSync(join(project, name), text)

function succeeds (t, ...parameters) {
  const { status, stdout, stderr } = spawnSync(process.execPath, parameters, { cwd: project, env, encoding: 'utf8' })
  t.equal(status, 0, 'exits with 0', { stdout, stderr })
  return stdout
}

/** Runs a line of the manual. npx must find the command in the project, and not in a registry. */
function type (t, command, input = '') {
  const { status, stdout, stderr } = spawnSync(command, {
    shell: true,
    cwd: project,
    env: { ...env, npm_config_offline: 'true' },
    input,
    encoding: 'utf8'
  })
  t.equal(status, 0, command, { stdout, stderr })
  return stdout
}

/** tap adds its options, source maps among them, to any process that a test spawns. A shell can drop them. */
const plainNode = (t, words) => type(t, `NODE_OPTIONS= "${process.execPath}" ${words}`)

const saveSample = (page) => write('server.mjs', samplesOf(installed, page)[0].code)

t.test('publint has no complaint', async (t) => {
  succeeds(t, tool('publint'), 'run', tarball, '--strict')
})

t.test('the types resolve as the code does', async (t) => {
  succeeds(t, tool('attw'), tarball, '--profile', 'esm-only', '--no-definitely-typed')
})

t.test('the project has none of the optional peers', async (t) => {
  const require = createRequire(join(installed, 'package.json'))
  for (const name of optionalPeers) t.throws(() => require.resolve(name), { code: 'MODULE_NOT_FOUND' }, name)
})

t.test('a program that uses both entry points compiles without skipLibCheck, and runs', async (t) => {
  write('tsconfig.json', JSON.stringify({
    compilerOptions: {
      strict: true,
      skipLibCheck: false,
      module: 'nodenext',
      target: 'es2023',
      lib: ['es2023'],
      types: ['node']
    },
    files: ['app.mts']
  }))
  write('app.mts', `
    import Fastify from 'fastify'
    import securityPlugin from 'fastify-security'
    import { browser } from 'fastify-security/testing'

    const app = Fastify()
    await app.register(securityPlugin, {
      authentication (auth) { auth.inMemoryAuthentication().withUser('alice').password('{noop}secret').roles('USER') },
      configure (http) { http.authorizeRequests().anyRequest().authenticated().and().httpBasic() }
    })
    app.get('/', async (request) => request.authentication?.name)
    // @ts-expect-error
    app.get('/typed', async () => app.security.nothing)
    console.log((await browser(app).get('/')).statusCode)
  `)
  succeeds(t, tool('tsc'))
  t.match(succeeds(t, 'app.mjs'), /^401$/m)
})

t.test('CommonJS can require both entry points', async (t) => {
  t.equal(
    succeeds(
      t,
      '-p',
      "typeof require('fastify-security').securityPlugin + ' ' + typeof require('fastify-security/testing').browser"
    ),
    'function function\n'
  )
})

t.test('stack traces and call sites are right, with and without the source maps', async (t) => {
  write('trace.mjs', `import Fastify from 'fastify'
    import securityPlugin, { passwordEncoder } from 'fastify-security'
    try { passwordEncoder({ encodeWith: 'md5' }) } catch (error) { console.log(error.stack) }
    const app = Fastify()
    await app.register(securityPlugin, { configure (http) {
      http.authorizeRequests().antMatchers('/unused').permitAll()
    } })
    process.on('warning', ({ message }) => console.log(message))
    await app.ready()
  `)
  const [plain, mapped] = ['trace.mjs', '--enable-source-maps trace.mjs'].map((words) => plainNode(t, words))
  for (const output of [plain, mapped]) t.match(output, /The rule \/unused permitAll at trace\.mjs:6 /)
  t.match(plain, /at passwordEncoder \(.*\/dist\/lib\/fastify-security\.js:/)

  const source = 'lib/authentication/passwords/encoder.ts'
  const [, path, line] = /at passwordEncoder \((.*):(\d+):\d+\)/.exec(mapped)
  const { sources, sourcesContent } = JSON.parse(readFileSync(join(installed, 'dist/lib/fastify-security.js.map')))
  const text = sourcesContent[sources.indexOf(`../../${source}`)]
  t.ok(path.endsWith(`/node_modules/fastify-security/${source}`), path)
  t.equal(text, readFileSync(join(ROOT, source), 'utf8'), 'the map carries the source, which is not shipped')
  t.match(text.split('\n')[line - 1], 'expectOneOf(encodeWith')
})

t.test('every script that is shipped has its source map, and no path of the machine that built it', async (t) => {
  const scripts = readdirSync(join(installed, 'dist'), { recursive: true }).filter((name) => name.endsWith('.js'))
  t.ok(scripts.includes('lib/testing/index.js'))
  for (const path of scripts.map((name) => join(installed, 'dist', name))) {
    const [, name] = /^\/\/# sourceMappingURL=(.*)$/m.exec(readFileSync(path, 'utf8'))
    const { sources } = JSON.parse(readFileSync(join(dirname(path), name), 'utf8'))
    const strangers = sources.map((source) => join(dirname(path), source).replace(installed, ROOT))
      .filter((source) => !source.endsWith('.ts') || !existsSync(source))
    t.strictSame(strangers, [], name)
  }
})

t.test('a start loads neither re2js nor the plugin of @fastify/session, until a pattern needs the first', async (t) => {
  write('loaded.mjs', `
    import { createRequire } from 'node:module'
    import Fastify from 'fastify'
    import securityPlugin from 'fastify-security'
    const app = Fastify()
    await app.register(securityPlugin, {
      configure: (http) => http.authorizeRequests().antMatchers(process.argv[2]).permitAll()
    })
    app.get('/files/a.css', async () => 'ok')
    const { statusCode } = await app.inject('/files/a.css')
    const loaded = Object.keys(createRequire(import.meta.url).cache).join()
    console.log(statusCode, ['/re2js/', '/@fastify/session/index.js'].filter((name) => loaded.includes(name)).join())
  `)
  t.equal(plainNode(t, 'loaded.mjs "/files/**"').trim(), '200')
  t.equal(plainNode(t, 'loaded.mjs "/files/*.css"').trim(), '200 /re2js/')
  // An import would not show in that cache.
  t.equal(readFileSync(join(installed, 'dist/lib/fastify-security.js'), 'utf8').match(/^import .*'re2js'/m), null)
})

t.test('a broken addon stops start-up, before any password is hashed', async (t) => {
  for (const name of ['argon2', 'bcrypt']) {
    const cwd = install(temporaryFolder(t), tarball)
    const addon = join(cwd, 'node_modules', name)
    rmSync(addon)
    mkdirSync(addon)
    writeFileSync(join(addon, 'index.js'), `throw new Error('${name} has no binary')`)
    const { status, stderr } = spawnSync(process.execPath, ['-e', "import('fastify-security')"], { cwd, env })
    t.equal(status, 1)
    t.match(String(stderr), `Error: ${name} has no binary`)
  }
})

t.test('a missing optional peer stops start-up, and says what to install', async (t) => {
  const issuer = "issuer: 'https://127.0.0.1:1'"
  const cases = [
    ['kysely', "store: sqlStore({ prepare () {}, pragma () {} }), secret: 'k3Jx9QvB7mZp2LwN8rTy5HcF1dGs6AeU'"],
    [
      'ldapts',
      'authentication (auth) { auth.ldapAuthentication().contextSource({ url: ' +
      "'ldaps://127.0.0.1:1/dc=test' }).userDnPatterns('uid={0}') }"
    ],
    ['otpauth uqr', 'configure (http) { http.multiFactor() }'],
    ['@simplewebauthn/server', "baseUrl: 'https://app.test', configure (http) { http.webAuthn() }"],
    ['jose', `configure (http) { http.oauth2ResourceServer((server) => server.jwt({ ${issuer}, audience: 'api' })) }`],
    [
      'openid-client jose',
      `configure (http) { http.openidLogin((openid) => openid.provider('id', { ${issuer}, clientId: ` +
      '\'app\' }).baseUrl(\'https://app.test\')) }'
    ]
  ]
  t.strictSame(
    new Set(cases.flatMap(([names]) => names.split(' '))),
    new Set(optionalPeers),
    'every optional peer has a case'
  )
  for (const [names, options] of cases) {
    write(
      'start.mjs',
      `
      import Fastify from 'fastify'
      import securityPlugin, { sqlStore } from 'fastify-security'
      await Fastify().register(securityPlugin, { ${options} }).ready()
        .catch((error) => console.log(error.code, error.message))
    `
    )
    t.match(succeeds(t, 'start.mjs'), new RegExp(`^FST_SEC_PEER_MISSING .*npm install ${names}$`, 'm'), names)
  }
})

t.test('the package carries its whole manual, and every link there leads somewhere', async (t) => {
  t.strictSame(pagesOf(installed), pagesOf(ROOT))
  t.strictSame(brokenLinks(installed), [])
  t.strictSame(LEFT_BEHIND.filter((name) => existsSync(join(installed, name))), [])
})

t.test('the README shows the real report on its own sample', async (t) => {
  saveSample('README.md')
  const table = type(t, commandsOf(installed, 'README.md', 'npx fastify-security report')[0])
  t.match(table, /^GET +\/admin .* hasRole\(ADMIN\)$/m)
  t.ok(readFileSync(join(installed, 'README.md'), 'utf8').includes(`text\n${table}\`\`\``))
})

t.test('every npx command of the manual works beside the README\'s sample', async (t) => {
  const password = 'a long password'
  saveSample('README.md')
  write('password.txt', `${password}\n`)
  const commands = new Set(pagesOf(installed).flatMap((page) => commandsOf(installed, page, 'npx fastify-security')))
  for (const command of commands) {
    const output = type(t, command, password).trim()
    if (!command.includes(' hash')) continue
    const stored = command.includes('--untagged') ? `{bcrypt}${output}` : output
    t.ok(await passwordEncoder().matches(password, stored), 'its hash matches')
  }
  t.match(JSON.parse(readFileSync(join(project, 'access.json'), 'utf8'))[0], { url: '/admin', public: false })
  t.match(readFileSync(join(project, 'access.html'), 'utf8'), /^<!doctype html>.*\/hello/s)
})

t.test('the commands of Getting started work on its sample', needs('curl'), async (t) => {
  const page = 'docs/getting-started.md'
  saveSample(page)
  const { origin } = await serve(t, join(project, 'server.mjs'))
  const answers = commandsOf(installed, page, 'curl ')
    .map((command) => type(t, `${command.replace('localhost:3000', origin)} --noproxy '*' -w ' %{http_code}'`))
  t.match(answers, [/^ok 200$/, / 401$/, /^Hello, alice 200$/, / 403$/])
  t.match(type(t, commandsOf(installed, page, 'npx fastify-security report')[0]), /^GET +\/admin .* hasRole\(ADMIN\)$/m)
})
