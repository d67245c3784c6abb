// What it takes to read and write one table. Most tables are never written, so it is read on demand.
import type { Session } from '../postgres/session';
import type { Column } from './structure';

export type Action = 'select' | 'insert' | 'update' | 'delete' | 'truncate';

/** Something that would distort or refuse our statements, and how to lift it for a transaction. */
export interface Obstacle {
  readonly actions: readonly Action[];
  readonly off: string;
  readonly on: string;
}

/** A foreign key that refers to a table. */
export interface Key {
  readonly label: string;
  /** The tables that hold its rows: one, or the partitions of one. */
  readonly children: readonly number[];
  readonly partitioned: boolean;
  /** Whether deleting or changing a parent row changes the children. */
  readonly acts: boolean;
  readonly onPrimaryKey: boolean;
  readonly drop: string;
  readonly add: string;
  /** The child's statement triggers and rules, which a cascade sets off even when it finds no row. */
  readonly obstacles: readonly Obstacle[];
}

export interface TableRules {
  /** Without the generated ones. */
  readonly columns: readonly Column[];
  /** Empty unless its types make equal values identical. */
  readonly primaryKey: readonly string[];
  readonly obstacles: readonly Obstacle[];
  readonly keys: readonly Key[];
}

const obstacle = (actions: string, off: string, on: string): string =>
  `json_build_object('actions', ${actions}, 'off', ${off}, 'on', ${on})`;
const enable = (state: string): string =>
  `CASE ${state} WHEN 'A' THEN 'ENABLE ALWAYS' ELSE 'ENABLE' END`;

/** PostgreSQL 14 lets only a superuser disable the copy of a trigger that a partition has. */
const TRIGGER_ROOT = `(WITH RECURSIVE up AS (
  SELECT g.oid, g.tgrelid, g.tgparentid
  UNION ALL SELECT p.oid, p.tgrelid, p.tgparentid FROM pg_trigger p JOIN up ON p.oid = up.tgparentid)
  SELECT oid, tgrelid FROM up WHERE tgparentid = 0)`;

/** SQL: the triggers and rules of `table`. */
const reactions = (table: string, triggers: string): string => `
  SELECT ${obstacle(
    `array(SELECT action FROM (VALUES (4, 'insert'), (8, 'delete'), (16, 'update'), (32, 'truncate'))
       e(bit, action) WHERE tgtype & bit <> 0)`,
    `CASE WHEN tgisinternal THEN format('DROP TRIGGER %I ON %s', tgname, root.tgrelid::regclass)
       ELSE format('ALTER TABLE ONLY %s DISABLE TRIGGER %I', g.tgrelid::regclass, tgname) END`,
    `CASE WHEN tgisinternal THEN pg_get_triggerdef(root.oid) ELSE
       format('ALTER TABLE ONLY %s %s TRIGGER %I', g.tgrelid::regclass, ${enable('tgenabled')}, tgname) END`,
  )}
  FROM pg_trigger g LEFT JOIN LATERAL ${TRIGGER_ROOT} root ON true
  WHERE g.tgrelid = ${table} AND tgenabled IN ('O', 'A') AND ${triggers}
    AND (NOT tgisinternal OR tgparentid <> 0 AND tgfoid >= 16384)
  UNION ALL
  SELECT ${obstacle(
    `ARRAY[CASE ev_type WHEN '2' THEN 'update' WHEN '3' THEN 'insert' ELSE 'delete' END]`,
    `format('ALTER TABLE %s DISABLE RULE %I', ev_class::regclass, rulename)`,
    `format('ALTER TABLE %s %s RULE %I', ev_class::regclass, ${enable('ev_enabled')}, rulename)`,
  )}
  FROM pg_rewrite WHERE ev_class = ${table} AND ev_type <> '1' AND ev_enabled IN ('O', 'A')`;

const DROP_CONSTRAINT = `format('ALTER TABLE %s DROP CONSTRAINT %I', k.conrelid::regclass, k.conname)`;
const ADD_CONSTRAINT = `format('ALTER TABLE %1$s ADD CONSTRAINT %2$I %3$s; COMMENT ON CONSTRAINT %2$I ON %1$s IS %4$L',
  k.conrelid::regclass, k.conname, pg_get_constraintdef(k.oid), obj_description(k.oid, 'pg_constraint'))`;

const OBSTACLES = `${reactions('c.oid', 'true')}
  UNION ALL
  SELECT ${obstacle(
    `'{select,insert,update,delete}'::text[]`,
    `format('ALTER TABLE %s NO FORCE ROW LEVEL SECURITY', c.oid::regclass)`,
    `format('ALTER TABLE %s FORCE ROW LEVEL SECURITY', c.oid::regclass)`,
  )} WHERE c.relrowsecurity AND c.relforcerowsecurity
  UNION ALL
  -- An owner can revoke its own rights. Revoking on the table also revokes on its columns.
  SELECT ${obstacle(
    `ARRAY[action]`,
    `format('GRANT %s ON %s TO %s', action, c.oid::regclass, c.relowner::regrole)`,
    `format('REVOKE %s ON %s FROM %s', action, c.oid::regclass, c.relowner::regrole) || coalesce((
       SELECT string_agg(format('; GRANT %s (%I) ON %s TO %s', action, attname, c.oid::regclass,
         c.relowner::regrole), '')
       FROM pg_attribute, aclexplode(attacl)
       WHERE attrelid = c.oid AND grantee = c.relowner AND privilege_type = upper(action)), '')`,
  )}
  FROM unnest('{select,insert,update,delete,truncate}'::text[]) action
  WHERE NOT has_table_privilege(c.oid, action)
  UNION ALL
  -- Rows of the baseline may break a constraint that is NOT VALID.
  SELECT ${obstacle(`'{insert,update}'::text[]`, DROP_CONSTRAINT, ADD_CONSTRAINT)}
  FROM pg_constraint k WHERE conrelid = c.oid AND NOT convalidated AND coninhcount = 0`;

const names = (table: string, numbers: string): string =>
  `array(SELECT attname FROM pg_attribute WHERE attrelid = ${table} AND attnum = ANY (${numbers}) ORDER BY 1)`;

// pg_constraint has no index on the table referred to. pg_depend has.
const KEYS = `
  SELECT json_build_object(
    'label', format('%I of %s', k.conname, k.conrelid::regclass),
    'children', array(SELECT k.conrelid::int8 WHERE child.relkind <> 'p'
      UNION SELECT relid::oid::int8 FROM pg_partition_tree(k.conrelid) WHERE isleaf),
    'partitioned', child.relkind = 'p' OR k.confrelid <> c.oid,
    'acts', k.confdeltype NOT IN ('a', 'r'),
    'onPrimaryKey', ${names('k.confrelid', 'k.confkey')} = ${names('c.oid', 'pk.conkey')},
    'drop', ${DROP_CONSTRAINT}, 'add', ${ADD_CONSTRAINT},
    'obstacles', array(${reactions('k.conrelid', 'tgtype & 1 = 0')}))
  FROM pg_constraint k JOIN pg_class child ON child.oid = k.conrelid
  WHERE k.contype = 'f' AND k.conparentid = 0 AND k.confrelid = ANY (line.oids) AND k.oid = ANY (array(
    SELECT objid FROM pg_depend WHERE refclassid = 'pg_class'::regclass AND refobjid = ANY (line.oids)
      AND classid = 'pg_constraint'::regclass))`;

const DETAILS = `
  SELECT c.oid, json_build_object(
    'columns', array(
      SELECT json_build_object('name', quote_ident(attname), 'number', attnum,
        'type', format_type(atttypid, atttypmod), 'identity', attidentity = 'a')
      FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
      ORDER BY attnum),
    'primaryKey', coalesce((
      SELECT array_agg(quote_ident(attname)) FROM pg_attribute
      WHERE attrelid = c.oid AND attnum = ANY (pk.conkey)
      HAVING bool_and(attgenerated = '' AND attcollation < 16384 AND
        atttypid = ANY ('{int2,int4,int8,uuid,text,varchar,bool,date,timestamp,timestamptz}'::regtype[]))
    ), '{}'),
    'obstacles', array(${OBSTACLES}),
    'keys', array(${KEYS})) AS details
  FROM pg_class c LEFT JOIN pg_constraint pk ON pk.conrelid = c.oid AND pk.contype = 'p',
    LATERAL (SELECT c.oid || array(SELECT relid::oid FROM pg_partition_ancestors(c.oid)) AS oids) line
  WHERE c.oid = ANY ($1::oid[])`;

/** Details by table, remembered until the structure changes. */
export class TableRulesCache {
  readonly #session: Session;
  readonly #known = new Map<number, TableRules>();

  constructor(session: Session) {
    this.#session = session;
  }

  async load(tables: Iterable<{ readonly oid: number }>): Promise<void> {
    const missing = Array.from(tables, ({ oid }) => oid).filter((oid) => !this.#known.has(oid));
    if (missing.length === 0) return;
    const rows = await this.#session.prepared<{ oid: number; details: TableRules }>(DETAILS, [
      missing,
    ]);
    for (const { oid, details } of rows) this.#known.set(oid, details);
  }

  /** The table must have been loaded. */
  of(table: { readonly oid: number; readonly name: string }): TableRules {
    const details = this.#known.get(table.oid);
    if (!details) throw new Error(`${table.name} was dropped during the reset`);
    return details;
  }
}

/** The statements that lift, and put back, the obstacles that stand in the way of `actions`. */
export function obstaclesTo(
  obstacles: readonly Obstacle[],
  actions: readonly Action[],
): Obstacle[] {
  return obstacles.filter((found) => found.actions.some((action) => actions.includes(action)));
}
