#!/usr/bin/env node
import { createRequire } from 'node:module'
import { type Command, CommandError, EXIT } from './command.js'
import { hashCommand } from './commands/hash.js'
import { reportCommand } from './commands/report.js'
import { schemaCommand } from './commands/schema.js'

const COMMANDS = new Map<string, Command>([
  ['hash', hashCommand],
  ['report', reportCommand],
  ['schema', schemaCommand]
])

const HELP = `Usage: fastify-security <command> [options]

Commands:
${[...COMMANDS].map(([name, { summary }]) => `  ${name.padEnd(15)}${summary}`).join('\n')}

Options:
  -h, --help     Show this help, or a command's
  -v, --version  Show the version`

const isHelp = (parameter: string): boolean => parameter === '--help' || parameter === '-h'

const version = (): string => (createRequire(import.meta.url)('../../../package.json') as { version: string }).version

async function main ([name = '', ...parameters]: string[]): Promise<void> {
  if (isHelp(name) || name === 'help') return console.log(COMMANDS.get(parameters[0] ?? '')?.help ?? HELP)
  if (name === '--version' || name === '-v') return console.log(version())
  const command = COMMANDS.get(name)
  // The word is not repeated, since it may be a password.
  if (!command) {
    throw new CommandError(
      `${name === '' ? 'A command is missing' : 'Unknown command or option'}.\n\n${HELP}`,
      EXIT.usage
    )
  }
  if (parameters.some(isHelp)) return console.log(command.help)
  await command.run(parameters)
}

// A reader such as `head` may leave early.
process.stdout.on('error', (error: NodeJS.ErrnoException) => { if (error.code !== 'EPIPE') throw error })

try {
  await main(process.argv.slice(2))
} catch (error) {
  console.error(`fastify-security: ${error instanceof Error ? error.message : String(error)}`)
  process.exitCode = error instanceof CommandError ? error.exitCode : EXIT.failure
}
