// A database for each context: migrated, or cloned from a template that was.
import format from 'pg-format';
import { SQLSTATE, codeOf } from '../errors';
import { nameTaken } from '../ownership/create';
import { disconnect } from '../ownership/drop';
import { baselineSchema, markPart, type Inputs } from '../ownership/marker';
import { Session } from '../postgres/session';
import type { Provided } from '../provision/provisions';
import { phase } from '../util/log';
import { ContextRole } from './context-role';
import { migrateInto, openResetter, type BuildRequest, type MigratedContext } from './isolation';

/** Default privileges belong to the role that set them, and the suite's role is a new one. */
const DEFAULT_PRIVILEGES = `
  SELECT format('ALTER DEFAULT PRIVILEGES %s GRANT %s ON %s TO %s %s',
    'IN SCHEMA ' || nullif(defaclnamespace, 0)::regnamespace, privilege_type,
    CASE defaclobjtype WHEN 'r' THEN 'TABLES' WHEN 'S' THEN 'SEQUENCES' WHEN 'f' THEN 'FUNCTIONS'
      WHEN 'T' THEN 'TYPES' WHEN 'n' THEN 'SCHEMAS' ELSE 'LARGE OBJECTS' END,
    coalesce(nullif(grantee, 0)::regrole::text, 'PUBLIC'),
    CASE WHEN is_grantable THEN 'WITH GRANT OPTION' END) AS sql
  FROM pg_default_acl, aclexplode(defaclacl)
  WHERE defaclrole = 'pg_database_owner'::regrole AND grantee <> defaclrole`;

/** The database is closed until only its owner may connect. Its owner's marker covers it. */
async function createDatabase({ admin, name }: ContextRole, template: string): Promise<void> {
  await admin.use(async (session) => {
    await session
      .run(
        format(
          'CREATE DATABASE %1$I OWNER %1$I TEMPLATE %2$I ALLOW_CONNECTIONS false',
          name,
          template,
        ),
      )
      .catch((cause) => {
        if (codeOf(cause) !== SQLSTATE.duplicateDatabase) throw cause;
        throw nameTaken(name, 'a database has it', cause);
      });
    await session.run(`${markPart('DATABASE', name, name)};
      ${format('REVOKE CONNECT ON DATABASE %1$I FROM PUBLIC; ALTER DATABASE %1$I ALLOW_CONNECTIONS true', name)}`);
  });
}

/**
 * Migrates a database and closes it to connections, so that it can be cloned. What
 * pg_database_owner owns in the template belongs, in each clone, to that clone's owner.
 */
export async function buildTemplate(
  request: BuildRequest,
): Promise<{ role: ContextRole; inputs: Inputs }> {
  const { admin, settings } = request;
  const role = await ContextRole.create(request);
  const { name } = role;
  request.releases.add(() => role.drop());
  await createDatabase(role, settings.template);
  await admin.use((session) =>
    session.run(format('GRANT ALL ON DATABASE %I TO pg_database_owner', name)),
  );
  await Session.use(role.login, admin.timeout, (session) =>
    session.run('ALTER ROLE SESSION_USER SET role = pg_database_owner'),
  );

  const inputs = await migrateInto(role, request, true);
  await admin.use(async (session) => {
    await session.run(format('ALTER DATABASE %I ALLOW_CONNECTIONS false', name));
    await disconnect(session, role.marker, admin.timeout);
  });
  return { role, inputs };
}

/** Gives `role` a copy of the template, and what the template's migrations were provided with. */
export async function cloneTemplate(
  role: ContextRole,
  template: string,
  provided: Provided,
): Promise<void> {
  await phase(`${role.name} cloned`, () => createDatabase(role, template));
  await role.provisions.recall(provided);
  await role.provisions.provide({ roles: provided.roles, settings: provided.settings });
}

/** Creates a role and its database. `clone` makes the database from a template; else it is migrated. */
export async function buildDatabase(
  request: BuildRequest,
  clone?: (role: ContextRole) => Promise<void>,
): Promise<MigratedContext> {
  const role = await ContextRole.create(request, request.name);
  request.releases.add(() => role.drop());
  if (clone) await clone(role);
  else {
    await createDatabase(role, request.settings.template);
    await migrateInto(role, request, false);
  }

  const resetter = openResetter(role, request);
  await resetter.use(async (session) => {
    const store = baselineSchema(role.name);
    const grants = (await session.rows<{ sql: string }>(DEFAULT_PRIVILEGES)).map(({ sql }) => sql);
    await session.run([format('CREATE SCHEMA IF NOT EXISTS %I', store), ...grants].join(';'));
  });
  return { role, resetter, hasBaseline: false };
}
