// For suites written for supabase-test, on plain PostgreSQL.
import type { TestClient } from '../client/test-client';
import { DbContextError } from '../errors';
import { ident, idents } from '../sql/quote';
import { connections, type Flavour, type GetConnectionResult, type Seeds } from './connections';
import type { GetConnectionOpts } from './options';
import { roleNames } from './roles';
import { AUTH_SCHEMA, defaultGrants } from './supabase-schema';

export type {
  DbAdmin,
  PgTestClient,
  PgTestConnector,
  SeedAdapter,
  SeedContext,
  TeardownOptions,
} from './pgsql-test';
export { getErrorCode, seed, snapshot } from './pgsql-test';
export type { GetConnectionOpts, GetConnectionResult };

const supabase: Flavour = {
  defaults: {
    roles: { anonymous: 'anon', authenticated: 'authenticated', administrator: 'service_role' },
    auth: { userIdKey: 'request.jwt.claim.sub' },
  },
  async prepare({ pg, db }, connect) {
    if (connect.isolation === 'schema') {
      const message =
        "Supabase's auth is a schema of its own, so it needs db.isolation: 'database'.";
      throw new DbContextError('NEEDS_DATABASE', message);
    }
    const roles = idents(roleNames(connect));
    const { present } = await pg.one("SELECT to_regclass('auth.users') IS NOT NULL AS present");
    if (!present) {
      await pg.query(`${AUTH_SCHEMA}; GRANT USAGE ON SCHEMA auth, extensions TO ${roles};
        GRANT ALL ON auth.users TO ${ident(connect.roles.administrator)}`);
    }
    for (const client of [pg, db]) await client.query(defaultGrants(roles));
  },
};

/** As pgsql-test's, with Supabase's roles, `auth` schema and default grants. */
export function getConnections(
  options: GetConnectionOpts = {},
  seeds?: Seeds,
): Promise<GetConnectionResult> {
  return connections(supabase, options, seeds);
}

/** Adds a row to `auth.users`. Use `pg`, or `db` as `service_role`. */
export function insertUser(
  client: TestClient,
  email: string,
  id?: string,
): Promise<{ id: string; email: string }> {
  return client.one(
    'INSERT INTO auth.users (id, email) VALUES (coalesce($1, gen_random_uuid()), $2) RETURNING id, email',
    [id, email],
  );
}
