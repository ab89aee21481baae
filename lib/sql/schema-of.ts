import type { Kysely, SelectQueryNode, TableNode } from 'kysely'

/** The schema in which an instance's plugins, such as that of `withSchema()`, put a table. */
export function schemaOf (source: Kysely<unknown>): string | undefined {
  const plain = source.withoutPlugins() as Kysely<{ users: object }>
  const { query, queryId } = plain.selectFrom('users').selectAll().compile()
  let node = query
  for (const plugin of source.getExecutor().plugins) {
    try {
      node = plugin.transformQuery({ node, queryId })
    } catch {
      // It may work only within a request, and must not hide what the others say.
    }
  }
  const from = (node as SelectQueryNode).from?.froms[0]
  return from?.kind === 'TableNode' ? (from as TableNode).table.schema?.name : undefined
}
