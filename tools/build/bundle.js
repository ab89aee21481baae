// Joins the compiler's modules. Rollup leaves their code as it is: comments, constants and class fields.
import { readFileSync } from 'node:fs'
import { isAbsolute, join, relative, sep } from 'node:path'
import { rollup } from 'rollup'

/** Holds all that the entry points share. lib/support/call-site.ts knows this name. */
const SHARED = 'lib/fastify-security'
/** These stay files of their own. The command line finds its child process and package.json by `import.meta.url`. */
const ENTRY = /^lib\/(index|testing\/index|cli\/.+)\.js$/
const TESTING = /^lib\/testing\//
/** Stays CommonJS, beside the shared file. */
const COMMONJS = 'support/commonjs.cjs'
/** It imports whole plugins, for their types alone. */
const AUGMENTATION = join(sep, 'types', 'fastify.js')
/** What Rollup appends to a name that another module has too. */
const SUFFIX = /\$[\w$]+$/

const read = (file) => readFileSync(file, 'utf8')
const isFunction = (node) => /^(Arrow)?Function|^Class/.test(node?.type)

/** The variables of a statement after which a function or class is named. */
function namingVariables (statement) {
  if (isFunction(statement)) return [statement.id.name]
  if (statement.type !== 'VariableDeclaration') return []
  return statement.declarations.filter(({ init }) => isFunction(init) && !init.id).map(({ id }) => id.name)
}

/** Fastify prints a hook by its name, and so do stack traces and profiles. */
const keepNames = {
  name: 'keep-names',
  renderChunk (code) {
    const repairs = this.parse(code).body.flatMap(namingVariables)
      .filter((name) => SUFFIX.test(name))
      .map((name) => `Object.defineProperty(${name}, 'name', { value: '${name.replace(SUFFIX, '')}' });`)
    if (repairs.length === 0) return null
    // Nothing moves, so the source map holds.
    return { code: [code, '', '// Several modules use each of these names.', ...repairs].join('\n'), map: null }
  }
}

const compiledModules = {
  name: 'compiled-modules',
  resolveId: (id) => id.endsWith(`/${COMMONJS}`) ? { id: `./${COMMONJS}`, external: true } : null,
  load: (file) => file.endsWith(AUGMENTATION) ? '' : { code: read(file), map: read(`${file}.map`) }
}

/** Gives the text of each file to write, by its path. */
export async function bundle (modules, { from, to }) {
  const nameOf = (module) => relative(from, module).replaceAll(sep, '/')
  const entries = modules.filter((module) => ENTRY.test(nameOf(module)))
  const build = await rollup({
    input: Object.fromEntries(entries.map((module) => [nameOf(module).replace(/\.js$/, ''), module])),
    external: (id) => !id.startsWith('.') && !isAbsolute(id),
    treeshake: false,
    plugins: [compiledModules, keepNames],
    onwarn (warning) { throw new Error(warning.message) }
  })
  const { output } = await build.generate({
    dir: to,
    manualChunks: (module) => entries.includes(module) || TESTING.test(nameOf(module)) ? undefined : SHARED,
    chunkFileNames: '[name].js',
    minifyInternalExports: false,
    hoistTransitiveImports: false,
    generatedCode: 'es2015',
    sourcemap: true
  })
  await build.close()
  return new Map([
    ...output.map(({ fileName, code, source }) => [join(to, fileName), code ?? source]),
    [join(to, 'lib', COMMONJS), read(join(from, 'lib', COMMONJS)).replace(/^\/\/# sourceMappingURL=.*/m, '')]
  ])
}
