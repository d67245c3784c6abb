// Drops what a role has in one database, in steps that fit the server's lock table.
import { SQLSTATE, codeOf } from '../errors';
import type { Session } from '../postgres/session';

/** Each dropped object takes a slot of the server's lock table, which all suites share. */
export const OBJECTS_AT_ONCE = 1000;
/** A table has about 20 such objects, with its types, indexes, keys and sequences. */
const STATEMENTS_AT_ONCE = OBJECTS_AT_ONCE / 20;

const IN_SCHEMAS = `SELECT classid, objid FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass
  AND refobjid = ANY (array(SELECT oid FROM pg_namespace WHERE nspowner = $1))`;

/**
 * The kinds of object that can be numerous. What is part of another (dependency `i`) or of an
 * extension (`e`) goes with that. Newest first, so that a table goes before those that it refers to.
 */
const OBJECTS = `
  SELECT format('DROP %s IF EXISTS %s CASCADE',
    CASE classid WHEN 'pg_proc'::regclass THEN 'ROUTINE' ELSE o.type END, o.identity) AS sql
  FROM (${IN_SCHEMAS}) m, pg_identify_object(classid, objid, 0) o
  WHERE classid = ANY ('{pg_class,pg_proc,pg_type}'::regclass[]) AND NOT EXISTS (
    SELECT FROM pg_depend d WHERE (d.classid, d.objid, d.objsubid) = (m.classid, m.objid, 0)
      AND (deptype IN ('i', 'e') OR deptype = 'a' AND o.type = 'sequence') OFFSET 0)
  ORDER BY o.type <> 'table', objid DESC`;
const LARGE_OBJECTS = `SELECT format('SELECT lo_unlink(%s)', oid) AS sql
  FROM pg_largeobject_metadata WHERE lomowner = $1`;
const FOREIGN_KEYS = `
  SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname) AS sql FROM pg_constraint
  WHERE conrelid = ANY (array(SELECT objid FROM (${IN_SCHEMAS}) m)) AND contype = 'f' AND conparentid = 0`;

async function runInBatches(session: Session, query: string, role: number): Promise<void> {
  const statements = (await session.rows<{ sql: string }>(query, [role])).map(({ sql }) => sql);
  while (statements.length > 0)
    await session.run(statements.splice(0, STATEMENTS_AT_ONCE).join(';'));
}

/** Leaves so little that one `DROP OWNED` can take it. */
export async function dropMostObjects(session: Session, role: number): Promise<void> {
  try {
    await runInBatches(session, OBJECTS, role);
  } catch (error) {
    if (codeOf(error) !== SQLSTATE.outOfSharedMemory) throw error;
    // One table can have thousands of keys that refer to it.
    await runInBatches(session, FOREIGN_KEYS, role);
    await runInBatches(session, OBJECTS, role);
  }
  await runInBatches(session, LARGE_OBJECTS, role);
}
