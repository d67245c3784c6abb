// Each contender opens a suite as { query, before, after, close }. `before` and `after` surround a test.
import { randomBytes } from 'node:crypto';
import { Client, Pool } from 'pg';
import { DbContext, type DbContextOptions } from '..';
import { requirePeer } from './peers';
import type { Project, Queryable } from './project';

export interface Suite extends Queryable {
  before(): unknown;
  after(): unknown;
  close(): Promise<unknown>;
}

export type OurSuite = Suite & { db: DbContext };
type Clear = 'truncate' | 'delete';

const nothing = () => undefined;
const randomName = () => `peer_${randomBytes(8).toString('hex')}`;
const urlWith = (parts: Partial<URL>) =>
  Object.assign(new URL(process.env.TEST_DATABASE_URL!), parts).href;

// The peers keep one admin connection for the whole process.
let adminPool: Pool | undefined;
export const admin = (text: string) =>
  (adminPool ??= new Pool({
    connectionString: urlWith({}),
    allowExitOnIdle: true,
    idleTimeoutMillis: 0,
  }).on('error', nothing)).query(text);

export async function endAdmin(): Promise<void> {
  await adminPool?.end();
  adminPool = undefined;
}

async function migrate(url: string, { migrations }: Project, schema: string): Promise<void> {
  const dbClient = new Client(url);
  await dbClient.connect();
  const options = {
    dir: migrations,
    direction: 'up' as const,
    migrationsTable: 'pgmigrations',
    noLock: true,
  };
  await (await import('node-pg-migrate')).runner({ ...options, dbClient, schema, log: nothing });
  await dbClient.end();
}

const CLEARS = {
  truncate: (tables: string[]) => `TRUNCATE ${tables} RESTART IDENTITY`,
  // One round trip, children first. It leaves the sequences where they are.
  delete: (tables: string[]) =>
    tables
      .map((name) => `DELETE FROM ${name}`)
      .reverse()
      .join(';'),
};

function pooled(url: string, { tables }: Project, clear: Clear, drop: string): Suite {
  const pool = new Pool({ connectionString: url, idleTimeoutMillis: 0 }).on('error', nothing);
  const text = CLEARS[clear](tables);
  return {
    query: (...args) => pool.query(...args),
    before: () => pool.query(text),
    after: nothing,
    close: () => pool.end().then(() => admin(drop)),
  };
}

/** A role, a schema, node-pg-migrate, and a drop. */
export async function plain(project: Project, clear: Clear = 'delete'): Promise<Suite> {
  const name = randomName();
  await admin(`CREATE ROLE ${name} LOGIN PASSWORD '${name}'; CREATE SCHEMA AUTHORIZATION ${name}`);
  const url = urlWith({ username: name, password: name });
  await migrate(url, project, name);
  return pooled(url, project, clear, `DROP SCHEMA ${name} CASCADE; DROP ROLE ${name}`);
}

export async function makeTemplate(project: Project): Promise<void> {
  await admin(`CREATE DATABASE template_${project.size}`);
  await migrate(urlWith({ pathname: `template_${project.size}` }), project, 'public');
}

export const dropTemplate = (project: Project) => admin(`DROP DATABASE template_${project.size}`);

export async function template(project: Project): Promise<Suite> {
  const name = randomName();
  await admin(`CREATE DATABASE ${name} TEMPLATE template_${project.size}`);
  return pooled(urlWith({ pathname: name }), project, 'delete', `DROP DATABASE ${name}`);
}

const GRANTS =
  'GRANT ALL ON ALL TABLES IN SCHEMA public TO anonymous; GRANT ALL ON ALL SEQUENCES IN SCHEMA public TO anonymous';

/** It gets the schema in one piece, which is quicker than migrating. */
export async function pgsqlTest({ ddl }: Project): Promise<Suite> {
  process.env.LOG_LEVEL = 'error';
  const { getConnections, seed } = requirePeer('pgsql-test');
  const { hostname: host, port, username: user, password } = new URL(urlWith({}));
  const { db, teardown } = await getConnections(
    { pg: { host, port: Number(port), user, password } },
    [seed.fn(({ pg }: { pg: Queryable }) => pg.query(`${ddl} ${GRANTS}`))],
  );
  return {
    query: (...args) => db.query(...args),
    before: () => db.beforeEach(),
    after: () => db.afterEach(),
    close: teardown,
  };
}

export async function ours(
  { migrations }: Project,
  options: DbContextOptions = {},
): Promise<OurSuite> {
  const db = await new DbContext({ migrations, allowConnections: true, ...options }).build();
  return {
    db,
    query: (...args) => db.query(...args),
    before: () => db.reset(),
    after: nothing,
    close: () => db.close(),
  };
}

/** As pgsql-test's client does, it runs as a role, and rolls each test back. */
export async function ourClient(project: Project): Promise<OurSuite> {
  const suite = await ours(project, { roles: ['anonymous'], allowSharedRoles: true });
  await suite.query(GRANTS.replaceAll('public', suite.db.name));
  const client = await suite.db.client();
  client.setContext({ role: 'anonymous' });
  return {
    ...suite,
    query: (...args) => client.query(...args),
    before: () => client.beforeEach(),
    after: () => client.afterEach(),
  };
}
