import { relative } from 'node:path'
import { fileURLToPath } from 'node:url'

/** Where the application made a call. Reading a stack is slow, so that waits until someone asks. */
export type CallSite = () => string | undefined

const DEPTH = 21
const FRAME = /^\s*at (?:async )?(?:.*? \()?(.+?):(\d+):\d+\)?$/gm
/**
 * Gives the package's root, from the built file or from the source that its map names. An application's CommonJS
 * bundle has no `import.meta` to ask.
 */
const THIS_FILE = /^(.*)[\\/](?:dist[\\/]lib[\\/]fastify-security\.js|lib[\\/]support[\\/]call-site\.ts)$/

const isPlumbing = (file: string, root: string): boolean =>
  file.startsWith('node:') ||
  /^(?:dist|lib)[\\/]/.test(relative(root, file)) ||
  /[\\/]node_modules[\\/](?:fastify|avvio)[\\/]/.test(file)

export function callSite (): CallSite {
  const holder: { stack?: unknown } = {}
  const usual = Error.stackTraceLimit
  Error.stackTraceLimit = DEPTH
  Error.captureStackTrace(holder)
  Error.stackTraceLimit = usual
  let place: string | undefined
  return () => {
    place ??= firstOwnFrame(String(holder.stack))
    return place
  }
}

/** In a bundle without a source map, the application's frames cannot be told from ours. */
function firstOwnFrame (stack: string): string | undefined {
  const frames = [...stack.matchAll(FRAME)].map(([, where = '', line]) => ({
    file: where.startsWith('file:') ? fileURLToPath(where) : where,
    line
  }))
  const root = THIS_FILE.exec(frames[0]?.file ?? '')?.[1]
  const own = root === undefined ? undefined : frames.find(({ file }) => !isPlumbing(file, root))
  return own && `${relative(process.cwd(), own.file)}:${own.line}`
}
