// Traces an error of the server's back to a source, its columns and, by the key, its row.
import type { ClientBase, DatabaseError } from 'pg';
import { readRows } from './catalog';
import type { SeedPosition } from './seed-error';
import type { Source } from './source';

const DESCRIBE_CONSTRAINT = `
  SELECT coalesce(pg_partition_root(c.oid)::oid, c.oid)::text AS root,
         ARRAY(SELECT attname::text
               FROM unnest(coalesce(
                 (SELECT conkey FROM pg_constraint WHERE conrelid = c.oid AND conname = $3),
                 (SELECT indkey::int2[] FROM pg_index JOIN pg_class i ON i.oid = indexrelid
                  WHERE indrelid = c.oid AND i.relname = $3)
               )) WITH ORDINALITY key(attnum, position)
               JOIN pg_attribute a ON attrelid = c.oid AND a.attnum = key.attnum
               ORDER BY position) AS columns
  FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE n.nspname = $1 AND c.relname = $2`;

/** Classes of SQLSTATE that tell of the connection, of locks or of resources, and not of a row. */
const CIRCUMSTANCES = /^(08|25|40|53|55|57|58|XX)/;

/** Whether the server refused the data, so that it makes sense to look for the row. */
export function isAboutData(error: unknown): error is DatabaseError {
  const { severity, code } = error as Partial<DatabaseError>;
  return severity !== undefined && code !== undefined && !CIRCUMSTANCES.test(code);
}

/** A place that names none of these sources in particular. */
export function anywhereIn(sources: readonly Source[]): SeedPosition {
  return { label: sources.map(({ label }) => label).join(' and ') };
}

async function rowWithKey(
  source: Source,
  columns: readonly string[],
  key: string,
): Promise<number | undefined> {
  const indexes = columns.map((name) => source.columns.findIndex((c) => c.name === name));
  for await (const rows of source.batches()) {
    const row = rows.find(({ values }) => {
      const own = indexes.map((index) => values[index]).join(', ');
      return own.toLowerCase() === key.toLowerCase();
    });
    if (row) return row.number;
  }
  return undefined;
}

/**
 * As much of the place as the error itself gives away. With `byKey`, that includes the first row
 * that holds the key in the error's detail: the only clue for checks that run after the statement.
 */
export async function placeOfViolation(
  client: ClientBase,
  sources: readonly Source[],
  error: DatabaseError,
  byKey: boolean,
): Promise<SeedPosition> {
  const rows = await readRows<{ root: string; columns: string[] }>(client, DESCRIBE_CONSTRAINT, [
    error.schema,
    error.table,
    error.constraint,
  ]);
  // An error in another table comes from a trigger, and its columns are not the source's.
  const suspects = sources.filter(({ table }) => table.root === rows[0]?.root);
  if (!rows[0] || suspects.length === 0) return anywhereIn(sources);

  const columns = error.column ? [error.column] : rows[0].columns;
  // "(columns)=(values)" reads the same in every language that the server speaks.
  const key = byKey ? error.detail?.match(/\)=\((.*)\)/s)?.[1] : undefined;
  if (key !== undefined) {
    for (const source of suspects) {
      const row = await rowWithKey(source, columns, key);
      if (row !== undefined) return { label: source.label, row, columns };
    }
  }
  return { ...anywhereIn(suspects), columns };
}
