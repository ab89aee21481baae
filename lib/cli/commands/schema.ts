import { parseArgs } from 'node:util'
import { accountMigration, passkeyMigration } from '../../accounts/store/sql/schema.js'
import type { Dialect } from '../../sql/database.js'
import { type Place, statementsFor } from '../../sql/tables.js'
import { sessionTables } from '../../stores/sql/schema.js'
import { type Command, CommandError, EXIT } from '../command.js'

const HELP = `Usage: fastify-security schema [part...] --dialect <name> [options]

Prints the statements with which start-up creates tables. They are safe to repeat.

Parts (all, unless you name some):
  sessions  The tables of sqlStore()
  accounts  The tables of sqlAccountStore()
  passkeys  Spring's two tables, which sqlAccountStore() needs for passkeys

Options:
  --dialect <name>  postgres, mariadb, mysql or sqlite
  --schema <name>   The schema of the tables, as in kysely.withSchema()
  -h, --help        Show this help`

const OPTIONS = { dialect: { type: 'string' }, schema: { type: 'string' } } as const

const DIALECTS = new Map<string | undefined, Dialect>([
  ['postgres', 'postgres'],
  ['mariadb', 'mysql'],
  ['mysql', 'mysql'],
  ['sqlite', 'sqlite']
])

const PARTS = new Map<string, (place: Place) => string[]>([
  ['sessions', (place) => sessionTables(place.dialect).flatMap((table) => statementsFor(place, table))],
  ['accounts', accountMigration],
  ['passkeys', passkeyMigration]
])

const misuse = (problem: string): CommandError => new CommandError(`${problem}\n\n${HELP}`, EXIT.usage)

function parse (args: string[]): { values: { dialect?: string, schema?: string }, positionals: string[] } {
  try {
    return parseArgs({ args, options: OPTIONS, allowPositionals: true })
  } catch {
    throw misuse('schema takes only the options below.')
  }
}

export const schemaCommand: Command = {
  summary: 'Print the SQL that creates the tables, for a migration',
  help: HELP,

  async run (parameters) {
    const { values: { dialect: name, schema }, positionals: parts } = parse(parameters)
    const dialect = DIALECTS.get(name)
    if (!dialect) throw misuse('--dialect takes postgres, mariadb, mysql or sqlite.')
    if (schema === '') throw misuse('--schema takes a name.')
    if (!parts.every((part) => PARTS.has(part))) throw misuse('The parts are sessions, accounts and passkeys.')
    const statements = [...PARTS]
      .filter(([part]) => parts.length === 0 || parts.includes(part))
      .flatMap(([, migration]) => migration({ dialect, schema }))
    console.log(statements.map((statement) => `${statement};`).join('\n\n'))
  }
}
