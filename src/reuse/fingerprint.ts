// Tells whether a suite has changed anything but rows and sequence values.
import type { Marker } from '../ownership/marker';
import type { Session } from '../postgres/session';

const members = (catalog: string): string =>
  `ANY (array(SELECT objid FROM members WHERE classid = '${catalog}'::regclass))`;
const RELATIONS = 'ANY ((TABLE relations)::oid[])';

/**
 * What to sum up, and over which rows. `xmin` changes with any change to a row. Where a reset itself
 * alters a row and puts it back, the content counts instead.
 */
const PARTS: readonly (readonly [value: string, rows: string])[] = [
  ['xmin', 'pg_namespace WHERE oid = (TABLE home)'],
  ['classid, objid', 'members'],
  [
    `oid, relname, relowner, relacl, reloptions, relpersistence, relrowsecurity, relforcerowsecurity,
     relreplident, relispartition, relam, reltablespace`,
    `pg_class WHERE oid = ${RELATIONS}`,
  ],
  ['xmin, attrelid', `pg_attribute WHERE attrelid = ${RELATIONS} AND attnum > 0`],
  ['xmin, oid', `pg_attrdef WHERE adrelid = ${RELATIONS}`],
  ['xmin, oid', `pg_constraint WHERE conrelid = ${RELATIONS}`],
  ['xmin, oid', `pg_constraint WHERE contypid = ${members('pg_type')}`],
  [
    `indexrelid, indisvalid, indisclustered, indisreplident,
     (SELECT relname::text || reloptions FROM pg_class WHERE oid = indexrelid)`,
    `pg_index WHERE indrelid = ${RELATIONS}`,
  ],
  [
    'oid, tgname, tgenabled, tgfoid, tgtype, tgattr::text, tgargs, tgqual::text',
    `pg_trigger WHERE tgrelid = ${RELATIONS}`,
  ],
  [
    'oid, rulename, ev_enabled, ev_qual::text, ev_action::text',
    `pg_rewrite WHERE ev_class = ${RELATIONS}`,
  ],
  ['xmin, oid', `pg_policy WHERE polrelid = ${RELATIONS}`],
  ['xmin, inhrelid', `pg_inherits WHERE inhrelid = ${RELATIONS}`],
  ['s.*', `pg_sequence s WHERE seqrelid = ${RELATIONS}`],
  [
    'objid, refobjid, refobjsubid',
    `pg_depend WHERE classid = 'pg_class'::regclass AND objid = ${RELATIONS} AND deptype = 'a'`,
  ],
  ['xmin, oid', `pg_proc WHERE oid = ${members('pg_proc')}`],
  ['xmin, oid', `pg_type WHERE oid = ${members('pg_type')}`],
  ['xmin, oid', `pg_enum WHERE enumtypid = ${members('pg_type')}`],
  ['xmin, oid', `pg_operator WHERE oid = ${members('pg_operator')}`],
  ['xmin, oid', `pg_collation WHERE oid = ${members('pg_collation')}`],
  ['xmin, oid', `pg_statistic_ext WHERE oid = ${members('pg_statistic_ext')}`],
  ['xmin, oid', `pg_ts_dict WHERE oid = ${members('pg_ts_dict')}`],
  ['xmin, mapcfg', `pg_ts_config_map WHERE mapcfg = ${members('pg_ts_config')}`],
  [
    'xmin, objoid',
    'pg_description WHERE objoid = ANY (array(SELECT objid FROM members UNION ALL TABLE home))',
  ],
  ['xmin, oid', 'pg_default_acl WHERE defaclrole = $1'],
  ['setdatabase, setconfig', 'pg_db_role_setting WHERE setrole = $1'],
  ['roleid, member', 'pg_auth_members WHERE member = $1 OR roleid = $1'],
  // What the role owns elsewhere, such as large objects.
  [
    'dbid, classid, objid',
    `pg_shdepend WHERE refclassid = 'pg_authid'::regclass AND refobjid = $1 AND deptype = 'o'`,
  ],
];

// A record's hash is linear in its fields, so it is hashed again before the sum.
const FINGERPRINT = `
  WITH home AS (SELECT oid FROM pg_namespace WHERE nspname = $2),
  members AS (
    SELECT classid, objid FROM pg_depend
    WHERE refclassid = 'pg_namespace'::regclass AND refobjid = (TABLE home)),
  relations AS (
    SELECT array(SELECT objid FROM members WHERE classid = 'pg_class'::regclass
      UNION ALL SELECT typrelid FROM pg_type WHERE oid = ${members('pg_type')} AND typrelid <> 0))
  SELECT md5(concat_ws(' ', ${PARTS.map(
    ([value, rows]) =>
      `(SELECT coalesce(sum(hashint8extended(hash_record_extended(ROW(${value}), 0), 0)), 0) FROM ${rows})`,
  ).join()})) AS digest`;

export async function fingerprint(session: Session, { oid, name }: Marker): Promise<string> {
  const [row] = await session.prepared<{ digest: string }>(FINGERPRINT, [oid, name]);
  return `${row?.digest}`;
}
