// Finds what a context's role has in a database, and what else dropping that would destroy.

/** What a drop must know about one database. */
export interface Holdings {
  /** How many objects the role's drop removes, with their parts. Each takes a lock. */
  readonly count: number;
  /** Descriptions of what would go with them, and is not the role's. */
  readonly foreign: readonly string[];
}

const HERE = '(SELECT oid FROM pg_database WHERE datname = current_database())';

/**
 * SQL: whether the dependency `d` makes its object a part of the one that it refers to.
 *
 * Of the kinds of dependency, `n` (normal) ties two separate objects, and `a` (automatic) ties an
 * index, a trigger or the like to its table. The others mark parts of a type, an extension or a
 * partitioned object. Casts, transforms and user mappings have no owner, and mean nothing alone.
 * Partitions and statistics are tied by `a`, but have an owner of their own.
 */
const IS_PART = `CASE
  WHEN d.deptype = 'n' THEN d.classid = ANY ('{pg_cast,pg_transform,pg_user_mapping}'::regclass[])
  WHEN d.deptype <> 'a' THEN d.deptype <> 'x'
  WHEN d.classid = 'pg_class'::regclass
    THEN (SELECT relkind IN ('i', 'I', 'S') FROM pg_class WHERE oid = d.objid)
  ELSE d.classid <> 'pg_statistic_ext'::regclass END`;

/**
 * SQL: one row of {@link Holdings}. The role's own objects are those that it owns, those in its
 * schemas that belong to a shared role that it has joined, and the parts of both. Anything else that
 * depends on one of them is foreign. OFFSET 0 makes the planner look each one up in the index.
 */
export function holdingsSql(role: number): string {
  return `WITH RECURSIVE
    in_schemas AS (
      SELECT classid, objid FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass
        AND refobjid = ANY (array(SELECT oid FROM pg_namespace WHERE nspowner = ${role}))),
    owned AS (
      SELECT classid, objid FROM pg_shdepend WHERE refclassid = 'pg_authid'::regclass
        AND refobjid = ${role} AND deptype = 'o' AND dbid = ${HERE}),
    shared AS (
      SELECT classid, objid FROM (TABLE in_schemas EXCEPT TABLE owned) m WHERE (
        SELECT pg_has_role(${role}::oid, refobjid, 'MEMBER') FROM pg_shdepend s
        WHERE (s.dbid, s.classid, s.objid, s.deptype) = (${HERE}, m.classid, m.objid, 'o'))),
    reached(classid, objid, objsubid, own) AS (
      SELECT *, 0, true FROM (TABLE owned UNION ALL TABLE shared) roots
      UNION SELECT next.* FROM reached r, LATERAL (
        SELECT d.classid, d.objid, d.objsubid, ${IS_PART} FROM pg_depend d
        WHERE d.refclassid = r.classid AND d.refobjid = r.objid OFFSET 0) next WHERE r.own),
    objects AS (
      SELECT classid, objid, bool_or(own) AS own, array_agg(objsubid) AS columns FROM reached GROUP BY 1, 2)
    SELECT count(*)::int AS count, to_json(array(
      SELECT DISTINCT pg_describe_object(classid, objid, unnest(columns)) FROM objects WHERE NOT own ORDER BY 1
    )) AS foreign FROM objects`;
}
