// SQL that marks the stand-ins, and that removes one when a project creates its own.
import { ident, literal } from '../../sql/quote';

/** The comment on every stand-in. */
const MARK = literal("Stands in for Supabase's own. Made by pg-test-schema.");

const isMarked = (oid: string, catalog: string): string =>
  `obj_description(${oid}, '${catalog}') = ${MARK}`;

/** A block that runs each statement that `query` lists. */
const runEach = (query: string): string =>
  `DECLARE statement text; BEGIN FOR statement IN ${query} LOOP EXECUTE statement; END LOOP; END;`;

/** A stand-in that the project already depends on stays, as the real one would on Supabase. */
const unlessDependedOn = (body: string, otherwise = 'NULL;'): string =>
  `DO ${literal(`BEGIN ${body} EXCEPTION WHEN dependent_objects_still_exist THEN ${otherwise} END`)}`;

/** Statements for a PL/pgSQL block, which mark the tables, enums and functions in `schema`. */
export function markAllIn(schema: string): string {
  const oid = `${literal(schema)}::regnamespace`;
  return runEach(`
    SELECT format('COMMENT ON %s %s IS %L', kind, name, ${MARK}) FROM (
      SELECT 'TABLE', oid::regclass::text FROM pg_class WHERE relnamespace = ${oid} AND relkind = 'r'
      UNION ALL SELECT 'TYPE', oid::regtype::text FROM pg_type
        WHERE typnamespace = ${oid} AND typtype = 'e'
      UNION ALL SELECT 'FUNCTION', oid::regprocedure::text FROM pg_proc WHERE pronamespace = ${oid}
    ) objects(kind, name)`);
}

/** Keeps the table if the project has given it rows, policies or triggers. */
export function dropTable(schema: string, name: string): string {
  const table = `${ident(schema)}.${ident(name)}`;
  const oid = `to_regclass(${literal(table)})`;
  const dropKeysOfStandIns = runEach(`
    SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname)
    FROM pg_constraint WHERE confrelid = ${oid} AND ${isMarked('conrelid', 'pg_class')}`);
  return unlessDependedOn(`
    IF (${isMarked(oid, 'pg_class')}) IS NOT TRUE THEN RETURN; END IF;
    IF EXISTS (TABLE ${table}) OR EXISTS (SELECT FROM pg_policy WHERE polrelid = ${oid})
      OR EXISTS (SELECT FROM pg_trigger WHERE tgrelid = ${oid} AND NOT tgisinternal)
      THEN RETURN; END IF;
    ${dropKeysOfStandIns}
    DROP TABLE ${table};`);
}

/** The stand-ins' columns of this type become text. */
export function dropEnum(schema: string, name: string): string {
  const type = `${ident(schema)}.${ident(name)}`;
  const oid = `to_regtype(${literal(type)})`;
  const retypeColumns = runEach(`
    SELECT format('ALTER TABLE %s ALTER %I TYPE text', attrelid::regclass, attname)
    FROM pg_attribute WHERE atttypid = ${oid} AND ${isMarked('attrelid', 'pg_class')}`);
  return unlessDependedOn(
    `IF ${isMarked(oid, 'pg_type')} THEN ${retypeColumns} DROP TYPE ${type}; END IF;`,
  );
}

/** Drops the stand-in that a call with `count` arguments would reach. */
export function dropFunction(schema: string, name: string, count: number): string {
  const each = (statement: string): string =>
    runEach(`SELECT format('${statement}', oid::regprocedure) FROM pg_proc
      WHERE pronamespace = to_regnamespace(${literal(schema)}) AND proname = ${literal(name)}
        AND ${count} BETWEEN pronargs - pronargdefaults AND pronargs AND ${isMarked('oid', 'pg_proc')}`);
  // One that must stay is about to get the project's body, by CREATE OR REPLACE.
  return unlessDependedOn(each('DROP FUNCTION %s'), each('COMMENT ON FUNCTION %s IS NULL'));
}

export const PUBLICATION = 'supabase_realtime';

/** Statements for a PL/pgSQL block. */
export const CREATE_PUBLICATION = `
  IF NOT EXISTS (SELECT FROM pg_publication WHERE pubname = '${PUBLICATION}') THEN
    CREATE PUBLICATION ${PUBLICATION}; COMMENT ON PUBLICATION ${PUBLICATION} IS ${MARK};
  END IF;`;

export const DROP_PUBLICATION = unlessDependedOn(`
  IF EXISTS (SELECT FROM pg_publication p
    WHERE pubname = '${PUBLICATION}' AND ${isMarked('p.oid', 'pg_publication')}
      AND NOT EXISTS (SELECT FROM pg_publication_rel WHERE prpubid = p.oid))
  THEN DROP PUBLICATION ${PUBLICATION}; END IF;`);
