// Whether joining a role would let a context out of its bounds.
import { DbContextError } from '../errors';
import { CONTEXT_ROLES, isSharedMarker } from '../ownership/marker';
import type { Session } from '../postgres/session';

/** SQL: whether the row `r` of pg_roles is a shared role that we created. */
export const IS_SHARED_ROLE = isSharedMarker("shobj_description(r.oid, 'pg_authid')", 'r.rolname');

/** How far a context trusts a role: `outside` accepts rights on other data, `powers` accepts those too. */
export type Trust = 'none' | 'outside' | 'powers';

export interface InspectedRole {
  readonly name: string;
  readonly ours: boolean;
  /** Powers over the whole server that a member would get. */
  readonly powers: readonly string[];
  /** Some of what a member could reach that belongs to no context. */
  readonly outsideRights: readonly string[];
}

const POWERS = `
  SELECT power FROM pg_roles, LATERAL (VALUES
    (rolsuper, 'SUPERUSER'), (rolcreaterole, 'CREATEROLE'), (rolcreatedb, 'CREATEDB'),
    (rolreplication, 'REPLICATION'), (rolname LIKE 'pg\\_%', 'the rights of ' || rolname),
    (oid IN (TABLE contexts), 'the rights of the suite ' || rolname)
  ) p(held, power) WHERE oid = ANY (reach) AND held`;

/** What a role owns (`o`) or has privileges on (`a`), apart from a context's database or objects. */
const HELD = `
  SELECT s.*, datname FROM pg_shdepend s LEFT JOIN pg_database d ON d.oid = dbid
  WHERE refclassid = 'pg_authid'::regclass AND refobjid = ANY (reach) AND deptype IN ('o', 'a')
    AND classid <> 'pg_auth_members'::regclass
    AND (dbid = 0 OR datdba NOT IN (TABLE contexts))
    AND NOT EXISTS (
      SELECT FROM pg_shdepend o WHERE o.deptype = 'o' AND o.refobjid IN (TABLE contexts)
        AND (o.dbid, o.classid, o.objid) = (s.dbid, s.classid, s.objid))`;

/** The name of a held object, unless it is in a context's schema. */
const NAME_IF_OUTSIDE = `
  SELECT type || ' ' || identity FROM pg_identify_object(classid, objid, 0)
  WHERE NOT EXISTS (
    SELECT FROM pg_namespace n WHERE nspowner IN (TABLE contexts) AND (quote_ident(nspname) = schema
      OR classid = 'pg_default_acl'::regclass
        AND n.oid = (SELECT defaclnamespace FROM pg_default_acl WHERE oid = objid)))`;

const INSPECT = `
  WITH contexts AS MATERIALIZED (SELECT oid FROM (${CONTEXT_ROLES}) c)
  SELECT r.rolname AS name, ${IS_SHARED_ROLE} AS ours, to_json(array(${POWERS})) AS powers,
    to_json(array(
      WITH held AS MATERIALIZED (${HELD})
      SELECT DISTINCT CASE deptype WHEN 'o' THEN 'ownership of ' ELSE 'privileges on ' END || what
      FROM held, LATERAL (SELECT CASE WHEN datname <> current_database()
        THEN 'objects in database ' || quote_ident(datname) ELSE (${NAME_IF_OUTSIDE}) END) w(what)
      WHERE what IS NOT NULL ORDER BY 1 DESC LIMIT 5)) AS "outsideRights"
  FROM pg_roles r, LATERAL (
    WITH RECURSIVE groups AS (
      SELECT r.oid UNION SELECT roleid FROM pg_auth_members JOIN groups ON member = groups.oid)
    SELECT array_agg(oid) FROM groups) g(reach)
  WHERE r.rolname = ANY ($1)`;

/** Those of the roles that exist, with what they and the roles that they belong to may do. */
export function inspectRoles(session: Session, names: readonly string[]): Promise<InspectedRole[]> {
  return session.rows<InspectedRole>(INSPECT, [names]);
}

export function refuseUnsafe({ name, powers, outsideRights }: InspectedRole, trust: Trust): void {
  if (powers.includes('SUPERUSER') || (powers.length > 0 && trust !== 'powers')) {
    const way = powers.includes('SUPERUSER')
      ? 'Not even allowSharedRoles accepts that. Use another role.'
      : 'To accept that, list it in "roles" and set allowSharedRoles: true.';
    const message = `The suite cannot join the role "${name}", which has ${powers.join(', ')}. ${way}`;
    throw new DbContextError('UNSAFE_ROLE', message);
  }
  if (outsideRights.length > 0 && trust === 'none') {
    throw new DbContextError(
      'UNSAFE_ROLE',
      `The role "${name}" has rights outside test contexts, which the suite would get by joining ` +
        `it: ${outsideRights.join('; ')}. Use another server, or accept that with allowSharedRoles: true.`,
    );
  }
}
