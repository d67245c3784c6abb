import { checkLength } from '../config/names';
import { DbContextError, SQLSTATE, codeOf } from '../errors';
import { ident } from '../sql/quote';
import { LOCK_SHARED_OBJECTS } from '../ownership/locks';
import { CONTEXT_ROLES, isSharedMarker, markShared } from '../ownership/marker';
import { privilegeError } from '../postgres/privileges';
import type { Session } from '../postgres/session';

/** SQL: whether the row `r` of pg_roles is a shared role that we created. */
export const IS_SHARED_ROLE = isSharedMarker("shobj_description(r.oid, 'pg_authid')", 'r.rolname');

/** SQL: the role `$1` and every role that it is a member of. */
const REACH = `RECURSIVE reach AS (
  SELECT oid FROM pg_roles WHERE rolname = $1
  UNION SELECT roleid FROM pg_auth_members JOIN reach ON member = reach.oid)`;

export async function findRole(
  session: Session,
  name: string,
): Promise<{ ours: boolean } | undefined> {
  const sql = `SELECT ${IS_SHARED_ROLE} AS ours FROM pg_roles r WHERE rolname = $1`;
  return (await session.rows<{ ours: boolean }>(sql, [name]))[0];
}

/** Runs `sql` under the shared lock. That lock covers one database, and roles span them all. */
async function racing(session: Session, sql: string): Promise<void> {
  const lost: unknown[] = [SQLSTATE.duplicateObject, SQLSTATE.uniqueViolation];
  await session.run(`${LOCK_SHARED_OBJECTS}; ${sql}`).catch((error) => {
    if (!lost.includes(codeOf(error))) throw error;
  });
}

/** Creates a role, unless the name exists. That one is never altered. `attributes` is SQL. */
export async function ensureRole(
  session: Session,
  name: string,
  attributes = 'NOLOGIN',
): Promise<void> {
  checkLength('role', name);
  if (await findRole(session, name)) return;
  await racing(session, `CREATE ROLE ${ident(name)} ${attributes}; ${markShared('ROLE', name)}`);
}

/** Powers over the whole server that a member of `name` would get. */
async function powers(session: Session, name: string): Promise<string[]> {
  const rows = await session.rows<{ power: string }>(
    `WITH ${REACH} SELECT power FROM reach JOIN pg_roles USING (oid), LATERAL (VALUES
       (rolsuper, 'SUPERUSER'), (rolcreaterole, 'CREATEROLE'), (rolcreatedb, 'CREATEDB'),
       (rolreplication, 'REPLICATION'), (rolname LIKE 'pg\\_%', 'the rights of ' || rolname),
       (oid IN (SELECT oid FROM (${CONTEXT_ROLES}) c), 'the rights of the suite ' || rolname)
     ) p(held, power) WHERE held`,
    [name],
  );
  return rows.map((row) => row.power);
}

/** Some of what a member of `name` could reach that belongs to no test context. */
async function outsideRights(session: Session, name: string): Promise<string[]> {
  const rows = await session.rows<{ right: string }>(
    `WITH ${REACH}, suites AS MATERIALIZED (SELECT oid FROM (${CONTEXT_ROLES}) c),
     held AS MATERIALIZED (
       SELECT s.*, datname FROM pg_shdepend s LEFT JOIN pg_database d ON d.oid = dbid
       WHERE refclassid = 'pg_authid'::regclass AND refobjid IN (TABLE reach) AND deptype IN ('o', 'a')
         AND classid <> 'pg_auth_members'::regclass
         AND (dbid = 0 OR datdba NOT IN (TABLE suites))
         AND NOT EXISTS (
           SELECT FROM pg_shdepend o WHERE o.deptype = 'o' AND o.refobjid IN (TABLE suites)
             AND (o.dbid, o.classid, o.objid) = (s.dbid, s.classid, s.objid)))
     SELECT DISTINCT CASE deptype WHEN 'o' THEN 'ownership of ' ELSE 'privileges on ' END || what AS right
     FROM held, LATERAL (SELECT CASE WHEN datname <> current_database()
       THEN 'objects in database ' || quote_ident(datname)
       ELSE (SELECT type || ' ' || identity FROM pg_identify_object(classid, objid, 0)
             WHERE NOT EXISTS (SELECT FROM pg_namespace
               WHERE quote_ident(nspname) = schema AND nspowner IN (TABLE suites))) END) w(what)
     WHERE what IS NOT NULL ORDER BY 1 DESC LIMIT 5`,
    [name],
  );
  return rows.map((row) => row.right);
}

/** How far a suite trusts a role: `outside` accepts rights on other data, `powers` accepts those too. */
export type Trust = 'none' | 'outside' | 'powers';

/** Makes `member` a member of `name`, unless that would let a suite out of its bounds. */
export async function grantRole(
  session: Session,
  name: string,
  member: string,
  trust: Trust,
): Promise<void> {
  const held = await powers(session, name);
  if (held.includes('SUPERUSER') || (held.length > 0 && trust !== 'powers')) {
    const way = held.includes('SUPERUSER')
      ? 'Not even allowSharedRoles accepts that. Use another role.'
      : 'To accept that, list it in "roles" and set allowSharedRoles: true.';
    const message = `The suite cannot join the role "${name}", which has ${held.join(', ')}. ${way}`;
    throw new DbContextError('UNSAFE_ROLE', message);
  }
  const rights = trust === 'none' ? await outsideRights(session, name) : [];
  if (rights.length > 0) {
    throw new DbContextError(
      'UNSAFE_ROLE',
      `The role "${name}" has rights outside test contexts, which the suite would get by joining ` +
        `it: ${rights.join('; ')}. Use another server, or accept that with allowSharedRoles: true.`,
    );
  }
  try {
    await racing(session, `GRANT ${ident(name)} TO ${ident(member)}`);
  } catch (cause) {
    if (codeOf(cause) !== SQLSTATE.insufficientPrivilege) throw cause;
    const { user } = await session.row<{ user: string }>('SELECT current_user AS user');
    const fix = `GRANT ${ident(name)} TO ${ident(user)} WITH ADMIN OPTION`;
    throw privilegeError(user, [{ right: `ADMIN on the role "${name}"`, fix }], cause);
  }
}
