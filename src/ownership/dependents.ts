import type { Session } from '../postgres/session';

/** SQL: the schema of the table that the row `d.objid` of `catalog` hangs on. */
const viaTable = (catalog: string, column: string): string =>
  `WHEN '${catalog}'::regclass THEN (SELECT relnamespace FROM pg_class
     WHERE oid = (SELECT ${column} FROM ${catalog} WHERE oid = d.objid))`;
const direct = (catalog: string, column: string): string =>
  `WHEN '${catalog}'::regclass THEN (SELECT ${column} FROM ${catalog} WHERE oid = d.objid)`;

/**
 * What dropping the role's objects with CASCADE would destroy that is not the role's: things
 * elsewhere that depend on them, and things that someone else put into its schemas.
 *
 * One step of pg_depend is enough, since every chain that leads outside has a first such step.
 */
export async function foreignDependents(session: Session, role: number): Promise<string[]> {
  const rows = await session.rows<{ object: string }>(
    `WITH here AS (SELECT oid FROM pg_database WHERE datname = current_database()),
     owned AS (
       SELECT classid, objid FROM pg_shdepend
       WHERE refclassid = 'pg_authid'::regclass AND refobjid = $1 AND deptype = 'o'
         AND dbid = (TABLE here)),
     homes AS (SELECT array(SELECT oid FROM pg_namespace WHERE nspowner = $1) AS oids),
     members AS (
       SELECT classid, objid FROM pg_depend
       WHERE refclassid = 'pg_namespace'::regclass AND refobjid = ANY ((TABLE homes)::oid[])),
     roots AS (TABLE owned UNION TABLE members),
     with_types AS (
       TABLE roots UNION ALL
       SELECT 'pg_type'::regclass::oid, unnest(ARRAY[t.oid, t.typarray]) FROM roots r, LATERAL (
         SELECT oid, typarray FROM pg_type WHERE oid = CASE r.classid
           WHEN 'pg_type'::regclass THEN r.objid
           WHEN 'pg_class'::regclass THEN (SELECT reltype FROM pg_class WHERE oid = r.objid) END
         OFFSET 0) t),
     elsewhere AS MATERIALIZED (
       SELECT d.classid, d.objid, d.objsubid FROM with_types r, LATERAL (
         SELECT * FROM pg_depend WHERE refclassid = r.classid AND refobjid = r.objid OFFSET 0) d
       WHERE d.deptype <> 'i' AND d.refclassid <> 'pg_namespace'::regclass
         AND d.classid <> ALL ('{pg_cast,pg_amop,pg_amproc,pg_publication_rel}'::regclass[])
         AND NOT coalesce(CASE d.classid
           ${direct('pg_class', 'relnamespace')} ${direct('pg_constraint', 'connamespace')}
           ${viaTable('pg_attrdef', 'adrelid')} ${viaTable('pg_trigger', 'tgrelid')}
           ${viaTable('pg_rewrite', 'ev_class')} ${viaTable('pg_policy', 'polrelid')}
           END = ANY ((TABLE homes)::oid[]), false)
         AND (d.classid, d.objid) NOT IN (TABLE roots)),
     outside AS (
       SELECT * FROM elsewhere d
       -- A part of one of the role's tables in another schema.
       WHERE NOT (d.classid <> 'pg_statistic_ext'::regclass AND EXISTS (
           SELECT FROM pg_depend part WHERE (part.classid, part.objid) = (d.classid, d.objid)
             AND part.deptype IN ('a', 'i') AND (part.refclassid, part.refobjid) IN (TABLE owned)
             AND NOT EXISTS (SELECT FROM pg_class WHERE d.classid = 'pg_class'::regclass
               AND oid = d.objid AND relowner <> $1)))),
     planted AS (
       SELECT classid, objid, 0 FROM (TABLE members EXCEPT TABLE owned) m
       -- The bootstrap superuser's objects have no owner on record.
       WHERE classid <> 'pg_default_acl'::regclass AND classid::regclass::text NOT LIKE 'pg_publication%'
         AND NOT EXISTS (
           SELECT FROM pg_shdepend s
           WHERE (s.dbid, s.classid, s.objid, s.deptype) = ((TABLE here), m.classid, m.objid, 'o')
             AND pg_has_role($1::oid, s.refobjid, 'MEMBER')))
     SELECT DISTINCT pg_describe_object(classid, objid, objsubid) AS object
     FROM (TABLE outside UNION TABLE planted) found ORDER BY 1`,
    [role],
  );
  return rows.map((row) => row.object);
}
