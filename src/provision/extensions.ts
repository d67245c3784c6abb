import { DbContextError, SQLSTATE, codeOf, messageOf } from '../errors';
import { ident } from '../sql/quote';
import { LOCK_SHARED_OBJECTS } from '../ownership/locks';
import { CONTEXT_ROLES, isSharedMarker, markShared } from '../ownership/marker';
import { privilegeError } from '../postgres/privileges';
import type { Session } from '../postgres/session';

/** Where the extensions that we install into a shared database go. */
export const EXTENSION_SCHEMA = 'test_schema_extensions';

export interface Extension {
  readonly name: string;
  readonly schema: string;
  /** The names of its types, functions, operators and the like. */
  readonly members: readonly string[];
}

/** The installed extensions among `names`, with those that they require. */
export function readExtensions(session: Session, names: readonly string[]): Promise<Extension[]> {
  return session.rows<Extension>(
    `WITH RECURSIVE wanted AS (
       SELECT oid FROM pg_extension WHERE extname = ANY ($1)
       UNION SELECT refobjid FROM pg_depend JOIN wanted ON objid = wanted.oid
       WHERE classid = 'pg_extension'::regclass AND refclassid = classid)
     SELECT extname AS name, nspname AS schema, to_json(array(
         SELECT DISTINCT CASE WHEN classid = 'pg_type'::regclass
           THEN (SELECT typname::text FROM pg_type WHERE oid = objid)
           ELSE (SELECT object_names[cardinality(object_names)]
                 FROM pg_identify_object_as_address(classid, objid, 0)) END
         FROM pg_depend
         WHERE refclassid = 'pg_extension'::regclass AND refobjid = e.oid AND deptype = 'e')) AS members
     FROM wanted JOIN pg_extension e USING (oid) JOIN pg_namespace n ON n.oid = extnamespace
     ORDER BY e.oid`,
    [names],
  );
}

async function ensureSharedSchema(session: Session): Promise<void> {
  const [existing] = await session.rows<{ ours: boolean }>(
    `SELECT ${isSharedMarker("obj_description(n.oid, 'pg_namespace')", 'nspname')}
       AND (rolsuper OR rolcreaterole) AS ours
     FROM pg_namespace n JOIN pg_roles r ON r.oid = nspowner WHERE nspname = $1`,
    [EXTENSION_SCHEMA],
  );
  if (existing?.ours) return;
  if (existing) throw new Error(`the schema ${EXTENSION_SCHEMA} exists and is not ours. Rename it`);
  await session.run(`CREATE SCHEMA ${EXTENSION_SCHEMA}; ${markShared('SCHEMA', EXTENSION_SCHEMA)};
    GRANT USAGE ON SCHEMA ${EXTENSION_SCHEMA} TO PUBLIC`);
}

/** Installs `name` and marks it, with any extension that came along. */
async function install(session: Session, name: string, schema: string): Promise<void> {
  const { fixed, before } = await session.row<{ fixed: boolean; before: string[] }>(
    `SELECT EXISTS (SELECT FROM pg_available_extension_versions
         WHERE name = $1 AND schema IS NOT NULL) AS fixed,
       to_json(array(SELECT extname FROM pg_extension)) AS before`,
    [name],
  );
  if (before.includes(name)) return;
  if (schema === EXTENSION_SCHEMA) await ensureSharedSchema(session);
  await session.run(
    `CREATE EXTENSION ${ident(name)} ${fixed ? '' : `SCHEMA ${ident(schema)}`} CASCADE`,
  );
  const added = await session.rows<{ extname: string }>(
    'SELECT extname FROM pg_extension WHERE extname <> ALL ($1)',
    [before],
  );
  if (schema !== EXTENSION_SCHEMA) return;
  for (const { extname } of added) await session.run(markShared('EXTENSION', extname));
}

async function openSchema(session: Session, extension: Extension, role: string): Promise<void> {
  const { name, schema } = extension;
  const state = await session.row<{
    open: boolean;
    grantable: boolean;
    borrowed: boolean;
    user: string;
  }>(
    `SELECT has_schema_privilege($1, oid, 'USAGE') AS open, current_user AS user,
       has_schema_privilege(oid, 'USAGE WITH GRANT OPTION') AS grantable,
       nspowner IN (SELECT oid FROM (${CONTEXT_ROLES}) c WHERE rolname <> $1) AS borrowed
     FROM pg_namespace WHERE nspname = $2`,
    [role, schema],
  );
  if (state.borrowed)
    throw new Error(`it is in "${schema}", and would go with that suite. Drop it`);
  if (state.open) return;
  const grant = `GRANT USAGE ON SCHEMA ${ident(schema)} TO`;
  if (!state.grantable) {
    const right = `the right to open the schema of the extension ${name}`;
    throw privilegeError(state.user, [{ right, fix: `${grant} PUBLIC` }]);
  }
  await session.run(`${LOCK_SHARED_OBJECTS}; ${grant} ${ident(role)}`);
}

/**
 * Makes an extension usable by `role`. One that is installed is used where it is; else the admin
 * installs it into `schema`. Safe from any number of processes at once.
 */
export async function ensureExtension(
  session: Session,
  name: string,
  schema: string,
  role: string,
): Promise<Extension[]> {
  try {
    let extensions = await readExtensions(session, [name]);
    if (extensions.length === 0) {
      await session.transaction(async () => {
        await session.run(LOCK_SHARED_OBJECTS);
        await install(session, name, schema);
      });
      extensions = await readExtensions(session, [name]);
    }
    for (const extension of extensions) await openSchema(session, extension, role);
    return extensions;
  } catch (cause) {
    if (cause instanceof DbContextError) throw cause;
    const fix =
      codeOf(cause) === SQLSTATE.insufficientPrivilege
        ? `\n  Have a superuser run CREATE EXTENSION ${ident(name)} once. It is then used where it is.`
        : '';
    const message = `Cannot provide the extension "${name}": ${messageOf(cause)}${fix}`;
    throw new DbContextError('EXTENSION_FAILED', message, { cause });
  }
}
