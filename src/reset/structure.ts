// What a reset must know about a suite's tables and sequences, read from the catalog.
import { EXTENSION_SCHEMA } from '../provision/extensions';
import type { Session } from '../postgres/session';

export interface Column {
  /** Quoted where needed, as is every name in this folder. */
  readonly name: string;
  readonly type: string;
  readonly number: number;
  readonly identity: boolean;
}

/** A table that holds rows, or a materialized view. Partitions count one by one. */
export interface Table {
  readonly oid: number;
  /** With its schema. */
  readonly name: string;
  /** The spellings by which `preserve` can name it or a table that it is a partition of. */
  readonly aliases: readonly string[];
  readonly view: boolean;
  readonly populated: boolean;
  /** Whether the suite's role may act as its owner. */
  readonly owned: boolean;
  /** Whether a plain SELECT shows that role all of its rows. */
  readonly readable: boolean;
}

export interface Sequence {
  readonly oid: number;
  readonly name: string;
  readonly start: string;
  readonly cached: boolean;
  /** Its parameters, as ALTER SEQUENCE takes them. */
  readonly definition: string;
}

export interface Structure {
  readonly schemas: readonly number[];
  readonly tables: readonly Table[];
  readonly sequences: readonly Sequence[];
  /** Every table, sequence and partitioned table. A change to one outdates this structure. */
  readonly relations: readonly number[];
}

/** The suite's schema. Without a name, every schema of its database. */
export interface Scope {
  readonly schema: string | undefined;
  /** The schema that holds the baseline's rows. */
  readonly store: string;
}

/** SQL: the entries in pg_depend of the relations in the schemas `oids`. */
export const membersOf = (oids: string): string => `pg_depend
  WHERE refclassid = 'pg_namespace'::regclass AND refobjid = ANY (${oids})
    AND classid = 'pg_class'::regclass`;

export async function readStructure(session: Session, scope: Scope): Promise<Structure> {
  return session.row<Structure>(
    `WITH schemas AS (
       SELECT array(SELECT oid FROM pg_namespace WHERE nspname = $1 OR $1 IS NULL
         AND nspname !~ '^pg_' AND nspname <> ALL (ARRAY['information_schema', $2, $3])) AS oids),
     relations AS MATERIALIZED (
       SELECT c.oid, c.oid::regclass::text AS name, relname, relnamespace, relkind, relowner,
         relispopulated, relispartition, relrowsecurity AND relforcerowsecurity AS forced
       FROM pg_class c
       WHERE c.oid = ANY (array(SELECT objid FROM ${membersOf('(TABLE schemas)::oid[]')}))
         AND relkind IN ('r', 'p', 'm', 'S')
         AND c.oid <> ALL (array(SELECT objid FROM pg_depend WHERE $1 IS NULL AND deptype = 'e'
           AND refclassid = 'pg_extension'::regclass AND classid = 'pg_class'::regclass)))
     SELECT to_json((TABLE schemas)::int8[]) AS schemas,
       to_json(array(SELECT oid::int8 FROM relations ORDER BY 1)) AS relations,
       to_json(array(
         SELECT json_build_object('oid', oid::int8, 'name', name, 'view', relkind = 'm',
           'populated', relispopulated, 'owned', pg_has_role(relowner, 'USAGE'),
           'readable', NOT forced AND has_table_privilege(oid, 'SELECT'),
           'aliases', ARRAY[relname::text, relnamespace::regnamespace || '.' || relname] ||
             CASE WHEN relispartition THEN array(
               SELECT unnest(ARRAY[p.relname::text, p.relnamespace::regnamespace || '.' || p.relname])
               FROM pg_partition_ancestors(r.oid) a JOIN pg_class p ON p.oid = a.relid) END)
         FROM relations r WHERE relkind IN ('r', 'm') ORDER BY oid)) AS tables,
       to_json(array(
         SELECT json_build_object('oid', oid::int8, 'name', name, 'start', seqstart::text,
           'cached', seqcache > 1, 'definition', format(
             'AS %s INCREMENT %s MINVALUE %s MAXVALUE %s START %s CACHE %s %sCYCLE', seqtypid::regtype,
             seqincrement, seqmin, seqmax, seqstart, seqcache, CASE WHEN NOT seqcycle THEN 'NO ' END))
         FROM relations r, LATERAL (SELECT * FROM pg_sequence WHERE seqrelid = r.oid OFFSET 0) s
         WHERE relkind = 'S' AND pg_has_role(relowner, 'USAGE') ORDER BY oid)) AS sequences`,
    [scope.schema, scope.store, EXTENSION_SCHEMA],
  );
}

/** The sequences that belong to the tables, or that their defaults draw from. */
export async function sequencesOf(session: Session, tables: readonly Table[]): Promise<number[]> {
  const rows = await session.rows<{ oid: number }>(
    `WITH t AS (SELECT unnest($1::oid[]) AS oid
       UNION SELECT relid FROM unnest($1::oid[]) oid, pg_partition_ancestors(oid))
     SELECT objid AS oid FROM pg_depend
     WHERE refclassid = 'pg_class'::regclass AND refobjid = ANY (array(TABLE t))
       AND classid = refclassid
     UNION SELECT refobjid FROM pg_depend
     WHERE classid = 'pg_attrdef'::regclass AND refclassid = 'pg_class'::regclass
       AND objid = ANY (array(SELECT oid FROM pg_attrdef WHERE adrelid = ANY (array(TABLE t))))`,
    [tables.map(({ oid }) => oid)],
  );
  return rows.map(({ oid }) => oid);
}
