// pgsql-test's options, from pgpm.json, its variables and code. Later wins.
import { dirname, resolve } from 'node:path';
import type { ClientConfig } from 'pg';
import type { AuthOptions } from '../client/test-client';
import { parseJson } from '../config/config-file';
import { findUp } from '../config/find-up';
import { readTextFile } from '../config/text-file';
import { isObject } from '../config/values';
import { DbContextError } from '../errors';

export interface PgConfig {
  host: string;
  port: number;
  user: string;
  password: string;
  database: string;
  ssl?: ClientConfig['ssl'];
}

export interface RoleMapping {
  anonymous: string;
  authenticated: string;
  administrator: string;
  /** What `db` runs as until a test says otherwise. */
  default: string;
}

interface Credentials {
  user?: string;
  password?: string;
  role?: string;
}

export interface PgTestConnectionOptions {
  /** The database that the admin connects to. */
  rootDb?: string;
  template?: string;
  prefix?: string;
  extensions?: readonly string[];
  /** Where to look for a module's plan. */
  cwd?: string;
  roles?: Partial<RoleMapping>;
  /** The older spelling of `connections.app`. */
  connection?: Credentials;
  /** `app` is the login of `db`. Default: the context's own random role. */
  connections?: { app?: Credentials; admin?: Credentials };
  /** Defaults for `db.auth()`. */
  auth?: AuthOptions;
  /** Has no effect: roles are always created under a lock. */
  useLocksForRoles?: boolean;
  /** Default: `'database'`. */
  isolation?: 'schema' | 'database';
  /** Default: true with database isolation, where the suite holds the admin's client anyway. */
  allowSharedRoles?: boolean;
}

export interface GetConnectionOpts {
  pg?: Partial<PgConfig>;
  db?: PgTestConnectionOptions;
}

export type Connect = PgTestConnectionOptions & { cwd: string; roles: RoleMapping };

const KNOWN = `rootDb template prefix extensions cwd roles connection connections auth
  useLocksForRoles isolation allowSharedRoles`.split(/\s+/);

type Tree = Record<string, unknown>;

/** Merges objects at every depth, and skips what is undefined or empty. */
export function merge<T extends object>(...layers: (T | undefined)[]): T {
  const merged: Tree = {};
  for (const [name, value] of layers.flatMap((layer) => Object.entries(layer ?? {}))) {
    if (value === undefined || value === '') continue;
    merged[name] = isObject(value) && name !== 'ssl' ? merge(merged[name] as Tree, value) : value;
  }
  return merged as T;
}

function fromVariables({ env } = process): PgTestConnectionOptions {
  const credentials = (start: string): Credentials => ({
    user: env[`${start}_USER`],
    password: env[`${start}_PASSWORD`],
    role: env[`${start}_ROLE`],
  });
  return {
    rootDb: env.PGROOTDATABASE,
    template: env.PGTEMPLATE,
    prefix: env.DB_PREFIX,
    extensions: env.DB_EXTENSIONS?.match(/[^\s,]+/g) ?? undefined,
    cwd: env.DB_CWD,
    connection: credentials('DB_CONNECTION'),
    connections: {
      app: credentials('DB_CONNECTIONS_APP'),
      admin: credentials('DB_CONNECTIONS_ADMIN'),
    },
  };
}

function fromFile(): GetConnectionOpts {
  const path = findUp(process.cwd(), ['pgpm.json', 'launchql.json']);
  if (!path) return {};
  const file = parseJson(path, readTextFile(path, 'INVALID_CONFIG'));
  if (!isObject(file)) throw new DbContextError('INVALID_CONFIG', `${path} must hold an object.`);
  const { pg, db } = file as GetConnectionOpts;
  return { pg, db: { ...db, cwd: db?.cwd && resolve(dirname(path), db.cwd) } };
}

/** `filePg` is the admin's login in pgpm.json, which counts only if no other is configured. */
export function resolveConnect(
  defaults: PgTestConnectionOptions,
  code: PgTestConnectionOptions = {},
): { connect: Connect; filePg: GetConnectionOpts['pg'] } {
  const unknown = Object.keys(code).find((name) => !KNOWN.includes(name));
  if (unknown) {
    const message = `Unknown option "db.${unknown}". The options are: ${KNOWN.join(', ')}.`;
    throw new DbContextError('INVALID_OPTION', message);
  }
  const file = fromFile();
  const layers = [file.db, fromVariables(), code].map(
    (layer) => layer && merge({ connections: { app: layer.connection } }, layer),
  );
  const connect = merge({ cwd: process.cwd() }, defaults, ...layers) as Connect;
  const role = connect.connections?.app?.role ?? connect.roles.default ?? connect.roles.anonymous;
  return { connect: { ...connect, roles: { ...connect.roles, default: role } }, filePg: file.pg };
}
