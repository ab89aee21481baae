// Builds dist/. The compiler writes the declarations, and each module to dist/modules, which is not shipped.
// Those modules are then joined, since loading hundreds of files would be most of what a start costs.
import { spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { bundle } from './bundle.js'

const ROOT = join(import.meta.dirname, '../..')
const DIST = join(ROOT, 'dist')
const MODULES = join(DIST, 'modules')
const BUILD_INFO = join(MODULES, 'tsconfig.tsbuildinfo')

const sources = ['lib', 'types'].flatMap((folder) => readdirSync(join(ROOT, folder), { recursive: true })
  .filter((name) => /\.c?ts$/.test(name))
  .map((name) => join(folder, name)))
const modules = sources.map((source) => join(MODULES, source.replace(/ts$/, 'js')))
const declarations = sources.map((source) => join(DIST, source.replace(/\.c?ts$/, '.d$&')))
const compiled = [...modules, ...modules.map((module) => `${module}.map`), ...declarations]

function compile () {
  // The compiler believes its record, and would not write a deleted file again.
  if (!compiled.every((file) => existsSync(file))) rmSync(BUILD_INFO, { force: true })
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc')
  const { status } = spawnSync(process.execPath, [tsc, '--incremental', '--tsBuildInfoFile', BUILD_INFO], {
    cwd: ROOT,
    stdio: 'inherit'
  })
  if (status !== 0) process.exit(status ?? 1)
}

/** npm runs `prepare` on many occasions, and a running program may be reading dist/. */
function writeIfChanged (file, text) {
  if (existsSync(file) && readFileSync(file, 'utf8') === text) return
  mkdirSync(dirname(file), { recursive: true })
  writeFileSync(file, text)
}

function removeAllBut (wanted, folder) {
  for (const path of readdirSync(folder).map((name) => join(folder, name))) {
    if (statSync(path).isDirectory()) removeAllBut(wanted, path)
    else if (!wanted.has(path)) rmSync(path)
  }
  if (readdirSync(folder).length === 0) rmSync(folder, { recursive: true })
}

compile()
const bundled = await bundle(modules, { from: MODULES, to: DIST })
for (const [file, text] of bundled) writeIfChanged(file, text)
removeAllBut(new Set([BUILD_INFO, ...compiled, ...bundled.keys()]), DIST)
