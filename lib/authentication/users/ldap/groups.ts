import type { Account } from './accounts.js'
import type { Connection } from './connection.js'
import { components, fillFilter, isBelow, under } from './names.js'
import type { Schema } from './settings.js'

export async function authoritiesOf (connection: Connection, account: Account, root: string, schema: Schema): Promise<string[]> {
  const base = under(root, schema.groupSearchBase)
  const names = schema.memberOf === undefined
    ? await searchGroups(connection, account, base, schema)
    : (account.entry.attributes[schema.memberOf] ?? []).filter((dn) => isBelow(dn, base)).map((dn) => components(dn)[0]?.value)
  return [...new Set(names.filter((name) => name !== undefined).map((name) => schema.rolePrefix + name.toUpperCase()))].sort()
}

async function searchGroups (connection: Connection, { entry, name }: Account, base: string, schema: Schema): Promise<Array<string | undefined>> {
  const groups = await connection.search(base, {
    scope: schema.groupSearchSubtree ? 'sub' : 'one',
    filter: fillFilter(schema.groupSearchFilter, entry.dn, name),
    attributes: [schema.groupRoleAttribute]
  })
  // Only a base that was asked for has to exist.
  if (!groups && schema.groupSearchBase !== '') throw new Error(`The groupSearchBase "${base}" is not in the directory, or may not be searched`)
  return (groups ?? []).map(({ attributes }) => attributes[schema.groupRoleAttribute]?.[0])
}
