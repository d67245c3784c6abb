// pgsql-test's getConnections, over a DbContext.
import { inDatabase, toLogin, type Login } from '../config/login';
import { resolveSettings, type Settings } from '../config/settings';
import { DbContext } from '../db-context';
import { DbContextError, wrap } from '../errors';
import { Releases } from '../util/releases';
import { openAdmin } from '../postgres/open-admin';
import { ident } from '../sql/quote';
import { DbAdmin } from './admin';
import type { PgTestClient } from './client';
import { PgTestConnector, type TeardownOptions } from './manager';
import {
  merge,
  resolveConnect,
  type Connect,
  type GetConnectionOpts,
  type PgConfig,
  type PgTestConnectionOptions,
} from './options';
import { ensureAdministrator, roleNames } from './roles';
import { findModule, seed, type SeedAdapter } from './seed';

export interface GetConnectionResult {
  /** The admin's client in the suite's database. With schema isolation, the suite's role's. */
  pg: PgTestClient;
  /** An unprivileged client, which runs as the default role. */
  db: PgTestClient;
  admin: DbAdmin;
  manager: PgTestConnector;
  teardown(options?: TeardownOptions): Promise<void>;
}

export type Seeds = SeedAdapter | readonly SeedAdapter[];

/** What tells one entry from another. */
export interface Flavour {
  readonly defaults: PgTestConnectionOptions;
  /** Runs before the seeds. */
  prepare?(connections: GetConnectionResult, connect: Connect): Promise<void>;
}

const USUAL_LOGIN = { host: 'localhost', user: 'postgres', database: 'postgres' };

/** Undefined leaves the choice to the library's own configuration. */
function adminLogin(
  configured: Login | undefined,
  { pg }: GetConnectionOpts,
  filePg: object | undefined,
  rootDb?: string,
): Login | undefined {
  const { database, ...given } = merge<Partial<PgConfig>>(configured ? {} : filePg, pg);
  if (!configured && Object.keys(given).length === 0) return undefined;
  const { config } = toLogin(
    { ...(configured?.config ?? USUAL_LOGIN), ...given },
    'the "pg" option',
  );
  return inDatabase({ config, params: configured?.params ?? {} }, rootDb ?? config.database);
}

function configOf({ config }: Login): PgConfig {
  const { host, port, user, password, database, ssl } = config;
  return { host, port, user, password: password as string, database, ...(ssl && { ssl }) };
}

async function build(
  options: GetConnectionOpts,
  connect: Connect,
  settings: Settings,
): Promise<DbContext> {
  const { isolation = 'database', prefix = 'db-', extensions, template } = connect;
  if (isolation === 'schema' && (template || connect.connections?.app?.user)) {
    const message = "db.template and db.connections.app.user need db.isolation: 'database'.";
    throw new DbContextError('NEEDS_DATABASE', message);
  }
  const context = new DbContext(
    {
      isolation,
      prefix,
      extensions,
      roles: roleNames(connect),
      allowSharedRoles: connect.allowSharedRoles ?? (isolation === 'database' || undefined),
      migrations: false,
      seed: [],
      preserve: [],
      reuse: false,
    },
    { admin: settings.admin, baseline: false, ...(template && { template }) },
  );
  const admin = await openAdmin(settings);
  try {
    await admin.use((session) => ensureAdministrator(session, connect.roles.administrator));
    return await context.build(options.pg?.database);
  } finally {
    await admin.release();
  }
}

async function open(context: DbContext, connect: Connect): Promise<GetConnectionResult> {
  const { name } = context;
  const { admin: server, login, isolation } = context.internals;
  const manager = new PgTestConnector(context, {
    role: connect.roles.authenticated,
    ...connect.auth,
  });
  const config = configOf(isolation === 'database' ? inDatabase(server.login, name) : login);
  const target = { login: server.login, timeout: server.timeout, context: name };
  const admin = new DbAdmin(target, config, connect, manager);
  const pg = manager.getClient(config);

  const { user, password = '' } = connect.connections?.app ?? {};
  if (user) {
    if (!password)
      throw new DbContextError(
        'INVALID_OPTION',
        'db.connections.app.user needs a password beside it.',
      );
    await admin.createUserRole(user, password);
    await pg.query(`GRANT CONNECT, CREATE ON DATABASE ${ident(name)} TO ${ident(user)};
      GRANT CREATE ON SCHEMA public TO ${ident(user)}`);
  }
  const role = connect.roles.default;
  const db = manager.getClient({ ...configOf(login), ...(user && { user, password }) }, { role });
  if (isolation === 'database') {
    // What a before-all hook creates through `db`, its tests can use.
    const grant = (kind: string): string =>
      `ALTER DEFAULT PRIVILEGES GRANT ALL ON ${kind} TO ${ident(role)}`;
    await db.query(['TABLES', 'SEQUENCES', 'SCHEMAS'].map(grant).join(';'));
  }
  return { pg, db, admin, manager, teardown: (options) => manager.closeAll(options) };
}

export async function connections(
  flavour: Flavour,
  options: GetConnectionOpts,
  seeds: Seeds | undefined,
): Promise<GetConnectionResult> {
  const { connect, filePg } = resolveConnect(flavour.defaults, options.db);
  const all = seed.compose([seeds ?? (findModule(connect.cwd) ? seed.pgpm() : [])].flat());
  const settings = resolveSettings({});
  const login = adminLogin(settings.admin, options, filePg, connect.rootDb);
  const context = await build(options, connect, { ...settings, admin: login });
  const releases = new Releases();
  releases.add(() => context.close());
  try {
    const result = await open(context, connect);
    const { pg, admin, teardown } = result;
    releases.add(teardown);
    await flavour.prepare?.(result, connect);
    await all.seed({ pg, admin, connect, config: pg.config });
    return result;
  } catch (cause) {
    return releases.abort(wrap('SEED_FAILED', 'The set-up of the database failed', cause));
  }
}
