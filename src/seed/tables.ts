// What the catalog knows about the tables that a seed names.
import { escapeIdentifier, type ClientBase } from 'pg';
import { readRows } from './catalog';
import { seedError } from './seed-error';

/** The families of types whose values need different handling. Domains count as their base type. */
export type Kind =
  | 'text'
  | 'bytea'
  | 'integer'
  | 'decimal'
  | 'money'
  | 'date'
  | 'timestamp'
  | 'timestamptz'
  | 'json'
  | 'other';

export interface Column {
  readonly name: string;
  /** In an array column, the kind of the elements. */
  readonly kind: Kind;
  /** What separates the elements, in an array column only. */
  readonly arrayDelimiter: string | null;
  readonly generated: boolean;
  readonly nullable: boolean;
  /** Whether the empty string may be a value of the type, as it is of text and is not of integer. */
  readonly mayBeEmpty: boolean;
  /** The values of an enum. */
  readonly labels: readonly string[];
}

export interface Table {
  readonly oid: string;
  /** The top of the table's partition tree, or the table itself. */
  readonly root: string;
  readonly name: string;
  /** The qualified, quoted name. */
  readonly sql: string;
  /** Whether COPY does what INSERT would, and the role can read back the ids that it wrote. */
  readonly copyable: boolean;
  readonly columns: readonly Column[];
}

// A role that may not use the suite's schema skips it on the search path, which would make a shared
// `public` the current schema. The suite's schema has the login's name, so that case shows.
const FIND_TABLE = `
  WITH home AS (
    SELECT CASE WHEN current_schema() <> 'public' THEN current_schema()
                ELSE coalesce((SELECT nspname FROM pg_namespace WHERE nspname = session_user),
                              current_schema()) END AS name
  ), path AS (
    SELECT CASE p.name WHEN 'public' THEN home.name ELSE p.name END AS name, position
    FROM home, unnest(current_schemas(true)) WITH ORDINALITY p(name, position)
    WHERE p.name <> 'pg_catalog'
  )
  SELECT c.oid::text, coalesce(pg_partition_root(c.oid)::oid, c.oid)::text AS root,
         c.relname AS name, format('%I.%I', n.nspname, c.relname) AS sql,
         c.relkind IN ('r', 'p') AND NOT c.relhasrules AND NOT row_security_active(c.oid)
           AND has_table_privilege(c.oid, 'SELECT') AS copyable
  FROM home, unnest($1::name[], $2::name[]) WITH ORDINALITY reading(schema, name, rank)
  JOIN pg_class c ON c.relname = reading.name AND c.relkind IN ('r', 'p', 'v', 'f')
  JOIN pg_namespace n ON n.oid = c.relnamespace
  LEFT JOIN path ON path.name = n.nspname
  WHERE CASE WHEN reading.schema IS NULL THEN path.name IS NOT NULL
             WHEN reading.schema = 'public' THEN n.nspname = home.name
             ELSE n.nspname = reading.schema END
  ORDER BY reading.rank, path.position
  LIMIT 1`;

/** Values of pg_type.typcategory. */
const CATEGORY = { array: "'A'", bitString: "'V'", string: "'S'", unknown: "'U'" };
const IS_TEXT = `(t.typcategory = ${CATEGORY.string} OR t.oid IN ('xml'::regtype, '"char"'::regtype))`;

// Each step of `layer` goes from a domain (typtype 'd') to its base, or from an array to its element.
const LIST_COLUMNS = `
  WITH RECURSIVE layer AS (
    SELECT attnum, atttypid AS type, false AS element, 0 AS depth
    FROM pg_attribute WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped
    UNION ALL
    SELECT attnum, CASE t.typtype WHEN 'd' THEN t.typbasetype ELSE t.typelem END,
           element OR t.typtype <> 'd', depth + 1
    FROM layer JOIN pg_type t ON t.oid = layer.type
    WHERE t.typtype = 'd' OR (t.typcategory = ${CATEGORY.array} AND t.typlen = -1 AND NOT element)
  )
  SELECT DISTINCT ON (attnum) attname AS name, attgenerated <> '' AS generated,
         NOT attnotnull AS nullable, labels,
         CASE WHEN element THEN t.typdelim::text END AS "arrayDelimiter",
         NOT element AND (${IS_TEXT} OR '' = ANY (labels)
           OR t.typcategory IN (${CATEGORY.unknown}, ${CATEGORY.bitString})
             AND t.typname NOT IN ('json', 'jsonb', 'uuid', 'macaddr', 'macaddr8')) AS "mayBeEmpty",
         CASE WHEN ${IS_TEXT} THEN 'text'
              WHEN t.typnamespace <> 'pg_catalog'::regnamespace THEN 'other'
              WHEN t.typname IN ('int2', 'int4', 'int8') THEN 'integer'
              WHEN t.typname IN ('numeric', 'float4', 'float8') THEN 'decimal'
              WHEN t.typname IN ('json', 'jsonb') THEN 'json'
              WHEN t.typname IN ('bytea', 'money', 'date', 'timestamp', 'timestamptz')
                THEN t.typname::text
              ELSE 'other' END AS kind
  FROM layer JOIN pg_attribute USING (attnum) JOIN pg_type t ON t.oid = layer.type,
       LATERAL (SELECT ARRAY(SELECT enumlabel::text FROM pg_enum WHERE enumtypid = t.oid)) e(labels)
  WHERE attrelid = $1
  ORDER BY attnum, depth DESC`;

type Reading = readonly [schema: string | null, name: string];

/** Each thing that a key may mean: the letters as they stand first, then as SQL would read them. */
function readingsOf(key: string): Reading[] {
  const literal: Reading[] = [[null, key]];
  for (const { index } of key.matchAll(/\./g)) {
    literal.push([key.slice(0, index), key.slice(index + 1)]);
  }
  const asSql = (part: string): string =>
    /^".+"$/s.test(part) ? part.slice(1, -1).replaceAll('""', '"') : part.toLowerCase();
  return [
    ...literal,
    ...literal.map(([schema, name]): Reading => [schema && asSql(schema), asSql(name)]),
  ];
}

/** Finds the table for `users` or `schema.users`. `public` is the first schema on the path. */
export async function findTable(client: ClientBase, key: string, label = key): Promise<Table> {
  const readings = readingsOf(key);
  const [table] = await readRows<Omit<Table, 'columns'>>(client, FIND_TABLE, [
    readings.map(([schema]) => schema),
    readings.map(([, name]) => name),
  ]);
  if (!table) {
    throw seedError(
      { label },
      'the suite has no such table. Check the name, and that a migration creates it.',
    );
  }
  const columns = await readRows<Column>(client, LIST_COLUMNS, [table.oid]);
  return { ...table, columns };
}

/** The quoted names, for a statement's column list. */
export function columnList(columns: readonly Column[]): string {
  return columns.map(({ name }) => escapeIdentifier(name)).join(', ');
}

/** Why a seed cannot fill this column, which is either missing from the table or generated. */
export function whyNotWritable(table: Table, column: Column | undefined): string {
  if (column) return 'the table generates this column. Leave it out.';
  const names = table.columns.map(({ name }) => name).join(', ');
  return `${table.name} has no such column. Its columns are ${names}.`;
}
