import format from 'pg-format';
import { DbContextError, SQLSTATE, codeOf } from '../errors';
import type { Admin } from '../postgres/admin';
import { LOCK_SHARED_OBJECTS } from './locks';
import { baselineSchema, markContext, markPart, type Marker } from './marker';
import { thisProcess } from '../util/process-identity';
import { sendPassword } from '../postgres/password';
import { missingPrivileges, privilegeError } from '../postgres/privileges';
import type { Session } from '../postgres/session';

export interface NewContext extends Pick<Marker, 'name' | 'isolation' | 'run'> {
  readonly password: string;
}

export function nameTaken(name: string, why: string, cause?: unknown): DbContextError {
  const message = `The name "${name}" is taken: ${why}. It was left alone. Choose another.`;
  return new DbContextError('NAME_TAKEN', message, { cause });
}

async function createSchemas(session: Session, name: string): Promise<void> {
  const statements = [name, baselineSchema(name)].flatMap((schema) => [
    format('CREATE SCHEMA %I AUTHORIZATION %I', schema, name),
    markPart('SCHEMA', schema, name),
  ]);
  const results = await session.run(
    `${statements.join(';')}; ${format('ALTER ROLE %I SET search_path = %I', name, name)};
     ${format("SELECT has_database_privilege(%L, current_database(), 'CONNECT') AS open", name)}`,
  );
  if (results.at(-1)?.[0]?.open) return;

  // PUBLIC may not connect here. A GRANT without the grant option only warns, so look first.
  const { grant, allowed, fix, user } = await session.row<Record<string, string>>(
    `SELECT format('GRANT CONNECT ON DATABASE %I TO %I', d, $1::text) AS grant, current_user AS user,
       has_database_privilege(d, 'CONNECT WITH GRANT OPTION') AS allowed,
       format('GRANT CONNECT ON DATABASE %I TO %I WITH GRANT OPTION', d, current_user) AS fix
     FROM current_database() d`,
    [name],
  );
  if (!allowed) {
    throw privilegeError(`${user}`, [{ right: 'the right to let a role connect', fix: `${fix}` }]);
  }
  await session.run(`${LOCK_SHARED_OBJECTS}; ${grant}`);
}

/**
 * Creates and marks the role, with its schemas under schema isolation, in one transaction. The
 * caller holds the owner lock.
 */
export function createContext(admin: Admin, context: NewContext): Promise<Marker> {
  const { name, isolation, run, password } = context;
  const create = async (session: Session, secret: string): Promise<Marker> => {
    // An admin that is no superuser has no rights over a role until it joins it.
    const results = await session.run(
      format(
        `CREATE ROLE %1$I LOGIN PASSWORD %2$L; GRANT %1$I TO CURRENT_USER;
         SELECT oid, current_database() AS database, to_json(now()) AS created
         FROM pg_roles WHERE rolname = %1$L`,
        name,
        secret,
      ),
    );
    const { oid, database } = results[2]?.[0] as Pick<Marker, 'oid' | 'database'>;
    const created = results[2]?.[0]?.created as string;
    const identity = { kind: 'context', name, oid, database, isolation } as const;
    const marker: Marker = { ...identity, state: 'live', created, owner: thisProcess(), run };
    await session.run(markContext(marker));
    if (isolation === 'schema') await createSchemas(session, name);
    return marker;
  };

  return admin.use(async (session) => {
    const missing = await missingPrivileges(session, isolation);
    if (missing.length > 0) throw privilegeError(admin.login.config.user, missing);
    try {
      return await sendPassword(password, (secret) =>
        session.transaction(() => create(session, secret)),
      );
    } catch (cause) {
      const code = codeOf(cause);
      if (code !== SQLSTATE.duplicateObject && code !== SQLSTATE.duplicateSchema) throw cause;
      throw nameTaken(name, (cause as Error).message, cause);
    }
  });
}
