// Turns pgsql-test's connection fields into logins, and back.
import { createHmac } from 'node:crypto';
import { inDatabase, toLogin, type Login } from '../config/login';
import { resolveSettings } from '../config/settings';
import { DbContextError } from '../errors';
import { merge, type PgConfig } from './options';

const USUAL_LOGIN = { host: 'localhost', user: 'postgres', database: 'postgres' };

/**
 * The configured admin, with the fields of `pg` in place of its own. `filePg` counts only where none
 * is configured. Undefined if nothing names a server.
 */
export function adminLogin(
  configured: Login | undefined,
  pg: Partial<PgConfig> | undefined,
  filePg?: Partial<PgConfig>,
  rootDb?: string,
): Login | undefined {
  const { database, ...given } = merge(configured ? {} : filePg, pg);
  if (!configured && Object.keys(given).length === 0) return undefined;
  const { config } = toLogin(
    { ...(configured?.config ?? USUAL_LOGIN), ...given },
    'the "pg" option',
  );
  return inDatabase({ config, params: configured?.params ?? {} }, rootDb ?? config.database);
}

export interface Server {
  readonly login: Login;
  readonly timeout: number;
}

/** The way to the server for an object that the suite constructs by itself. */
export function serverOf(caller: string, config: Partial<PgConfig>, rootDb?: string): Server {
  const { admin, timeout } = resolveSettings({});
  const login = adminLogin(admin, config, undefined, rootDb);
  if (login) return { login, timeout };
  throw new DbContextError(
    'INVALID_OPTION',
    `${caller} was given no server. Pass it pg.config from getConnections(), or set TEST_DATABASE_URL.`,
  );
}

export function configOf({ config }: Login): PgConfig {
  const { host, port, user, password, database, ssl } = config;
  return { host, port, user, password: password as string, database, ...(ssl && { ssl }) };
}

/** The password of a login that pgsql-test made with its defaults. */
export const PGSQL_TEST_PASSWORD = 'app_password';

/** A password that every suite of this admin arrives at, and that nobody else can guess. */
export function derivedPassword(admin: Login, user: string): string {
  return createHmac('sha256', String(admin.config.password)).update(user).digest('hex');
}
