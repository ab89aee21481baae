import { readdirSync, readFileSync } from 'node:fs'
import { join, posix } from 'node:path'
import { ESLint } from 'eslint'
import t from 'tap'
import ts from 'typescript'
import { ROOT } from '../helpers/programs.js'

/** What each module imports of the others, types included. */
const graphOf = (sources) => new Map(Object.entries(sources).map(([file, text]) => [
  file,
  ts
    .preProcessFile(text)
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName }) => posix.join(posix.dirname(file), fileName))
]))

function cyclesOf (graph) {
  const cycles = []
  const done = new Set()
  function visit (file, trail) {
    if (trail.includes(file)) return cycles.push([...trail.slice(trail.indexOf(file)), file].join(' > '))
    if (done.has(file)) return
    for (const next of graph.get(file)) visit(next, [...trail, file])
    done.add(file)
  }
  for (const file of graph.keys()) visit(file, [])
  return cycles
}

t.test('no module imports itself through others', async (t) => {
  t.strictSame(cyclesOf(graphOf({
    'a.js': "import { b } from './in/b.js'",
    'in/b.js': "export type { b } from './c.js'",
    'in/c.js': "import '../a.js'"
  })), ['a.js > in/b.js > in/c.js > a.js'], 'a cycle would be found')

  const files = ['lib', 'types'].flatMap((folder) => readdirSync(join(ROOT, folder), { recursive: true })
    .filter((name) => /\.c?ts$/.test(name)).map((name) => `${folder}/${name}`))
  const graph = graphOf(
    Object.fromEntries(files.map((file) => [file.replace(/ts$/, 'js'), readFileSync(join(ROOT, file), 'utf8')]))
  )
  t.ok(graph.get('lib/index.js').includes('lib/plugin.js'))
  t.strictSame(cyclesOf(graph), [])
})

t.test('the linter holds the layering', async (t) => {
  const eslint = new ESLint({
    cwd: ROOT,
    // The files below do not exist, so they have no type information.
    overrideConfig: { languageOptions: { parserOptions: { projectService: false } } },
    ruleFilter: ({ ruleId }) => ruleId === 'project/layering'
  })
  for (const [file, code, breach] of [
    ['lib/builder/a.ts', "import type { FastifyRequest } from 'fastify'", 'http'],
    ['lib/builder/a.ts', "import 'node:http'", 'http'],
    ['lib/builder/a.ts', "export * from '../chain/seams.js'", 'upwards'],
    ['lib/authentication/a.ts', "import cookie from '@fastify/cookie'", 'http'],
    ['lib/authentication/a.ts', "type Reply = import('fastify').FastifyReply", 'http'],
    ['lib/authentication/a.ts', "import '../features/csrf/filter.js'", 'upwards'],
    ['lib/authentication/users/a.ts', "await import('../../sessions/policy.js')", 'upwards'],
    ['lib/sessions/a.ts', "import type { Exchange } from '../chain/exchange.js'", 'upwards'],
    ['lib/features/csrf/a.ts', "type A = import('../../web/http-security.js').HttpSecurity", 'upwards'],
    ['lib/chain/a.ts', "import type { SecurityHooks } from '../../types/hooks.js'", 'upwards'],
    ['lib/chain/a.ts', "import '../index.js'", 'upwards'],
    ['lib/chain/a.ts', "import 'fastify-security'", 'upwards'],
    ['lib/unheard-of/a.ts', "import '../chain/seams.js'", 'unplaced'],
    ['lib/authentication/a.ts', "import '../builder/configurer.js'; import 'node:crypto'"],
    ['lib/features/csrf/a.ts', "import type { A } from '../logout/configurer.js'", 'sibling'],
    ['lib/features/csrf/in/a.ts', "export { a } from '../../logout/configurer.js'", 'sibling'],
    ['lib/features/csrf/in/a.ts', "import '../filter.js'; import '../../../chain/seams.js'; import 'fastify'"],
    ['lib/web/a.ts', "import '../features/csrf/filter.js'", 'feature'],
    ['types/a.ts', "import type { A } from '../lib/features/csrf/filter.js'", 'upwards'],
    ['lib/web/http-security.ts', "import '../features/csrf/configurer.js'"],
    ['lib/index.ts', "export { a } from './features/csrf/configurer.js'"]
  ]) {
    const [{ messages }] = await eslint.lintText(code, { filePath: join(ROOT, file) })
    t.strictSame(
      messages.map(({ messageId, severity }) => [messageId, severity]),
      breach ? [[breach, 2]] : [],
      `${file}: ${code}`
    )
  }
})
