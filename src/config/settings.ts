import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { DbContextError } from '../errors';
import { readConfigFile, type ConfigFile } from './config-file';
import { readEnvFile, type EnvFile, type Variables } from './env-file';
import { findUp } from './find-up';
import { toLogin, type Login } from './login';
import type { DbContextOptions, Seed } from './options';

/** Every source of configuration, resolved into one value. */
export interface Settings extends Required<
  Omit<
    DbContextOptions,
    'connection' | 'seed' | 'pools' | 'reuse' | 'cache' | 'inputs' | 'supabase'
  >
> {
  /** The admin login. Without one, the embedded server is used. */
  readonly admin: Login | undefined;
  readonly seeds: readonly Seed[];
  /** Undefined leaves the choice to the run. */
  readonly reuse?: boolean;
  /** Undefined leaves the choice to the server and the run. */
  readonly cache?: boolean;
  /** Absolute paths. Undefined if the options list none. */
  readonly inputs?: readonly string[];
  readonly supabase?: boolean;
  /** False for a caller that never resets. */
  readonly baseline: boolean;
  /** The project's folder. Its processes share one embedded server. */
  readonly root: string;
  /** Where relative paths start: beside the config file for its own, else the working folder. */
  readonly base: { readonly migrations: string; readonly seed: string };
}

const FIELD_VARIABLES = {
  host: ['PGHOST', 'PG_HOST'],
  port: ['PGPORT', 'PG_PORT'],
  user: ['PGUSER', 'PG_USER'],
  password: ['PGPASSWORD', 'PG_PASS'],
  database: ['PGDATABASE', 'PG_DB_NAME'],
};

function fieldsOf(variables: Variables): Record<string, string> {
  const fields: Record<string, string> = {};
  for (const [field, names] of Object.entries(FIELD_VARIABLES)) {
    const value = names.map((name) => variables[name]).find(Boolean);
    if (value) fields[field] = value;
  }
  return fields;
}

/** A source that names a server beats one that does not: a stray PGUSER discards no URL. */
function adminLogin(code: DbContextOptions, env?: EnvFile, config?: ConfigFile): Login | undefined {
  const file = env?.variables ?? {};
  const shell = fieldsOf(process.env);
  const fields = { ...fieldsOf(file), ...shell };
  const variables = 'the PG* variables';
  const candidates: [connection: DbContextOptions['connection'] | false, source: string][] = [
    [code.connection, 'the "connection" option'],
    [process.env.TEST_DATABASE_URL, 'TEST_DATABASE_URL'],
    [file.TEST_DATABASE_URL, `TEST_DATABASE_URL of ${env?.path}`],
    ['host' in fields && fields, variables],
    [file.DATABASE_URL, `DATABASE_URL of ${env?.path}`],
    [config?.options.connection, `"connection" of ${config?.path}`],
    [Object.keys(fields).length > 0 && fields, variables],
  ];
  for (const [connection, source] of candidates) {
    if (connection) return toLogin(connection, source);
  }
  return undefined;
}

function keepFrom(env: EnvFile | undefined): { keep?: boolean } {
  const value = process.env.PG_TEST_SCHEMA_KEEP || env?.variables.PG_TEST_SCHEMA_KEEP;
  if (!value) return {};
  if (/^(1|true|0|false)$/i.test(value)) return { keep: /^(1|true)$/i.test(value) };
  throw new DbContextError('INVALID_CONFIG', 'PG_TEST_SCHEMA_KEEP must be 1, true, 0 or false.');
}

/** Later wins: defaults, the config file, `.env.test`, the environment, `code`. */
export function resolveSettings(code: DbContextOptions, cwd = process.cwd()): Settings {
  const config = readConfigFile(cwd);
  const env = readEnvFile(cwd);
  const options = { ...config?.options, ...keepFrom(env), ...code };
  const baseOf = (option: keyof DbContextOptions): string =>
    option in code ? cwd : (config?.dir ?? cwd);
  const home = options.embedded?.home;
  const manifest = findUp(cwd, ['package.json']);
  const root = manifest ? dirname(manifest) : cwd;
  const usualFolder = [cwd, root].map((dir) => join(dir, 'migrations')).find(existsSync);
  return {
    migrations: usualFolder ?? false,
    extensions: [],
    preserve: [],
    roles: [],
    allowSharedRoles: false,
    isolation: 'schema',
    keep: false,
    prefix: 'test_',
    timeout: 5000,
    template: 'template0',
    baseline: true,
    allowDependencies: false,
    resetEach: 'test',
    env: {},
    allowConnections: false,
    ...options,
    inputs: options.inputs?.map((path) => resolve(baseOf('inputs'), path)),
    embedded: { ...options.embedded, home: home && resolve(baseOf('embedded'), home) },
    admin: adminLogin(code, env, config),
    seeds: [options.seed ?? []].flat(),
    root,
    base: { migrations: baseOf('migrations'), seed: baseOf('seed') },
  };
}
