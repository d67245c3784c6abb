import { Client, type ClientConfig } from 'pg';
import { parseIntoClientConfig } from 'pg-connection-string';
import { DbContextError, codeOf, messageOf } from '../errors';

/** A complete way into one database. */
export interface Login {
  readonly config: ClientConfig & { host: string; port: number; user: string; database: string };
  /** URL parameters that carry over from the admin's login to a role's. */
  readonly params: Readonly<Record<string, string>>;
}

const IDENTITY_PARAMS = ['host', 'port', 'user', 'password', 'database', 'dbname'];

function parseUrl(url: string, source: string): Pick<Login, 'params'> & { config: ClientConfig } {
  const fail = (problem: string): never => {
    throw new DbContextError('INVALID_CONFIG', `The URL in ${source} ${problem}.`);
  };
  if (!/^postgres(ql)?:\/\//.test(url))
    fail('must look like postgres://user:password@host/database');
  if (url.includes('${')) fail('holds a ${VARIABLE}, which is not expanded. Write the value out');
  const unescaped = 'is not valid. Check its port, and percent-encode / ? # and @ in its password';
  // Part of the password would pass for the host or the database, and so appear in messages.
  if (/^[^:]+:\/\/[^@/?#]*:[^@/?#]*[/?#][^=]*@/.test(url)) fail(unescaped);
  try {
    const params = new URLSearchParams(/\?(.*)/s.exec(url)?.[1]);
    for (const name of IDENTITY_PARAMS) params.delete(name);
    return { config: parseIntoClientConfig(url), params: Object.fromEntries(params) };
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return fail(`names a missing file: ${messageOf(error)}`);
    return fail(unescaped);
  }
}

/** Completes a URL or a config as pg would. `source` says where it came from, for errors. */
export function toLogin(connection: string | ClientConfig, source: string): Login {
  const given = typeof connection === 'string' ? { connectionString: connection } : connection;
  const { connectionString, ...fields } = given;
  const url = connectionString ? parseUrl(connectionString, source) : undefined;
  // A pool's options hide the password from a spread.
  const merged: ClientConfig = { password: given.password, ...fields };
  for (const [name, value] of Object.entries(url?.config ?? {})) {
    if (value !== '') Object.assign(merged, { [name]: value });
  }
  if (merged.port !== undefined && !(Number(merged.port) > 0 && Number(merged.port) < 65536)) {
    throw new DbContextError('INVALID_CONFIG', `The port in ${source} must be from 1 to 65535.`);
  }

  const { host, port, user = '', database = user, password, ssl } = new Client(merged);
  const config = { ...merged, host, port, user, database, password, ssl };
  const params = { ...url?.params };
  if (ssl && !params.sslmode && !params.ssl) {
    const unchecked =
      (ssl as unknown as { rejectUnauthorized?: boolean }).rejectUnauthorized === false;
    params.sslmode = unchecked ? 'no-verify' : 'verify-full';
  }
  for (const name of ['application_name', 'options'] as const) {
    if (merged[name]) params[name] = merged[name];
  }
  return { config, params };
}

/** Start-up options without the given settings. Never empty, or pg would fall back on PGOPTIONS. */
export function withoutSettings(options: string, names: readonly string[]): string {
  const setting = new RegExp(`(?:^|\\s)(?:-c\\s*|--)(?:${names.join('|')})=(?:\\\\.|\\S)*`, 'gi');
  return options.replace(setting, '').trim() || ' ';
}

/** The same server and settings, as a suite's role. The admin's own path and role stay behind. */
export function loginAs(
  admin: Login,
  identity: { user: string; password: string; database?: string },
): Login {
  const config = { ...admin.config, ...identity };
  const params = { ...admin.params };
  const options = config.options ?? process.env.PGOPTIONS;
  if (options) config.options = params.options = withoutSettings(options, ['search_path', 'role']);
  // Prisma reads the schema from the URL.
  if (params.schema) params.schema = identity.database ? 'public' : identity.user;
  return { config, params };
}

export function inDatabase(login: Login, database: string): Login {
  return { ...login, config: { ...login.config, database } };
}

/** Names the server, the database and the user. Safe to print. */
export function describeLogin({ config }: Login): string {
  return `${config.user}@${config.host}:${config.port}/${config.database}`;
}

export function toUrl({ config, params }: Login): string {
  const { user, password, host, port, database } = config;
  const encode = encodeURIComponent;
  const secret = typeof password === 'string' ? `:${encode(password)}` : '';
  const place = host.includes(':') && !host.startsWith('/') ? `[${host}]` : encode(host);
  const query = Object.entries(params).map(([name, value]) => `${encode(name)}=${encode(value)}`);
  const url = `postgres://${encode(user)}${secret}@${place}:${port}/${encode(database)}`;
  return query.length > 0 ? `${url}?${query.join('&')}` : url;
}

const PARAM_VARIABLES = {
  sslmode: 'PGSSLMODE',
  sslcert: 'PGSSLCERT',
  sslkey: 'PGSSLKEY',
  sslrootcert: 'PGSSLROOTCERT',
  application_name: 'PGAPPNAME',
  options: 'PGOPTIONS',
};

export function toEnv(login: Login): Record<string, string> {
  const { config, params } = login;
  const env: Record<string, string> = {
    DATABASE_URL: toUrl(login),
    PGHOST: config.host,
    PGPORT: String(config.port),
    PGUSER: config.user,
    PGPASSWORD: String(config.password),
    PGDATABASE: config.database,
  };
  for (const [param, variable] of Object.entries(PARAM_VARIABLES)) {
    if (params[param]) env[variable] = params[param];
  }
  // libpq's word for pg's no-verify.
  if (env.PGSSLMODE === 'no-verify') env.PGSSLMODE = 'require';
  return env;
}
