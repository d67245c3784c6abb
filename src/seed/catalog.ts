// Reads the catalog through a connection that the application's settings of pg apply to.
import type { ClientBase, CustomTypesConfig } from 'pg';

const AS_TEXT = { getTypeParser: () => String } as CustomTypesConfig;

/**
 * The rows of one query. They travel as JSON text in an unnamed column, so neither a global type
 * parser nor a patch that renames the keys of results can change them.
 */
export async function readRows<Row>(
  client: ClientBase,
  sql: string,
  values: unknown[],
): Promise<Row[]> {
  const text = `SELECT pg_catalog.to_json(found)::text FROM (${sql}) found`;
  const { rows } = await client.query<[string]>({ text, values, rowMode: 'array', types: AS_TEXT });
  return rows.map(([json]) => JSON.parse(json) as Row);
}
