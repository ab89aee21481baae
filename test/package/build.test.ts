import { execFileSync, spawnSync } from 'node:child_process'
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join, relative } from 'node:path'
import t from 'tap'
import ts from 'typescript'
import { ROOT, temporaryFolder } from '../helpers/programs.js'

const SHARED = 'dist/lib/fastify-security.js'
// A child must not inherit tap's loaders.
const env = { ...process.env, NODE_OPTIONS: '' }

const read = (...path) => readFileSync(join(...path), 'utf8')
const filesOf = (root, folder, ending) => readdirSync(join(root, folder), { recursive: true })
  .filter((name) => name.endsWith(ending)).map((name) => `${folder}/${name}`).sort()
const scripts = filesOf(ROOT, 'dist/lib', '.js')
const sourcesOf = (script) => JSON.parse(read(ROOT, `${script}.map`)).sources
  .map((source) => relative(ROOT, join(ROOT, dirname(script), source)))

t.test('each module is shipped once, and all entry points reach the shared file', async (t) => {
  const sources = scripts.flatMap(sourcesOf)
  t.equal(new Set(sources).size, sources.length)
  const own = scripts.filter((script) => script !== SHARED).flatMap(sourcesOf)
  t.strictSame(own.filter((source) => !/^lib\/(cli|testing)\//.test(source)), [])

  const reachedFrom = (script) => ts.preProcessFile(read(ROOT, script)).importedFiles
    .filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName }) => join(dirname(script), fileName))
    .flatMap((next) => [next, ...reachedFrom(next)])
  for (const entry of ['index.js', 'testing/index.js', 'cli/main.js', 'cli/report/child.js']) {
    t.ok(reachedFrom(`dist/lib/${entry}`).includes(SHARED), entry)
  }
  t.strictSame(new Set(reachedFrom('dist/lib/index.js')), new Set([SHARED, 'dist/lib/support/commonjs.cjs']))
})

t.test('the shared file reads as the source does', async (t) => {
  const text = read(ROOT, SHARED)
  t.ok(text.includes('It names the cause and the remedy. */\nclass ConfigurationError extends Error {\n'))
  // The compiler's own variables begin with an underscore.
  t.equal(text.match(/^var [^_].*/gm), null, 'constants stay constants, which V8 can fold')
  t.equal(text.match(/import\.meta\..*/g), null, 'no module asks for a place that it has left')
})

t.test('a build of a small project', async (t) => {
  const root = temporaryFolder(t)
  for (const name of ['tools/build', 'tsconfig.json']) cpSync(join(ROOT, name), join(root, name), { recursive: true })
  symlinkSync(join(ROOT, 'node_modules'), join(root, 'node_modules'))
  function write (name, text) {
    mkdirSync(dirname(join(root, name)), { recursive: true })
    writeFileSync(join(root, name), text)
  }
  const build = () => spawnSync(process.execPath, ['tools/build/index.js'], { cwd: root, env, encoding: 'utf8' })
  const twin = `
    function hook (): void {}
    const arrow = (): void => {}
    const expression = function (): void {}
    const alias = arrow
    class Filter { field = (): void => {}; unset?: string }
    const Anonymous = class {}
    export const all = [hook, arrow, expression, alias, Filter, Anonymous, new Filter().field]
    export const fields = Object.keys(new Filter())`
  write('package.json', '{ "type": "module" }')
  write('types/fastify.ts', 'export {}')
  write('lib/support/commonjs.cts', 'export = {}')
  for (const name of ['one', 'two', 'gone/three', 'cli/gone']) write(`lib/${name}.ts`, twin)
  write('lib/index.ts', `
    import { all as one, fields } from './one.js'
    import { all as two } from './two.js'
    console.log(JSON.stringify([one.map(({ name }) => name), two.map(({ name }) => name), fields]))`)
  t.match(build(), { status: 0 })

  t.test('keeps names that two modules use, and class fields', async (t) => {
    const names = ['hook', 'arrow', 'expression', 'arrow', 'Filter', 'Anonymous', 'field']
    const output = execFileSync(process.execPath, ['dist/lib/index.js'], { cwd: root, env, encoding: 'utf8' })
    t.strictSame(JSON.parse(output), [names, names, ['field', 'unset']])
  })

  t.test('removes what is stale, and writes again what is missing', async (t) => {
    const gone = () => filesOf(root, 'dist', '').filter((name) => name.includes('gone'))
    t.ok(gone().includes('dist/lib/cli/gone.js'))
    for (const name of ['lib/gone', 'lib/cli', 'dist/lib/one.d.ts']) rmSync(join(root, name), { recursive: true })
    write('dist/lib/one.js', '')
    t.match(build(), { status: 0 })
    t.strictSame(gone(), [])
    t.strictSame(filesOf(root, 'dist/lib', '.js'), [SHARED, 'dist/lib/index.js'])
    t.ok(existsSync(join(root, 'dist/lib/one.d.ts')))
  })

  t.test('fails on a wrong type', async (t) => {
    write('lib/wrong.ts', "export const count: number = 'one'")
    const { status, stdout } = build()
    t.not(status, 0)
    t.match(stdout, 'TS2322')
  })
})
