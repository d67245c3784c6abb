import { resolve } from 'node:path';
import { inDatabase, toUrl } from '../config/login';
import { ident } from '../sql/quote';
import { inSession, runNow, tasks } from './admin-tasks';
import { PgTestClient } from './client';
import { configOf, serverOf, type Server } from './logins';
import { PgTestConnector } from './manager';
import {
  merge,
  resolveConnect,
  type Connect,
  type PgConfig,
  type PgTestConnectionOptions,
} from './options';
import { USUAL_ROLES, ensureLogin } from './roles';

export interface SeedContext {
  /** The admin's client. With schema isolation, the suite's role's. */
  readonly pg: PgTestClient;
  readonly admin: DbAdmin;
  readonly config: PgConfig;
  readonly connect: Connect;
}

export interface SeedAdapter {
  seed(context: SeedContext): unknown;
}

/** The admin's tools. A database that they create stays until one of them drops it. */
export class DbAdmin {
  readonly #server: Server;
  readonly #config: PgConfig;
  readonly #connect: Connect;

  /** `config.database` is the default of each method. `verbose` has no effect. */
  constructor(config: Partial<PgConfig>, verbose?: boolean, options?: PgTestConnectionOptions);
  /** @internal */
  constructor(config: PgConfig, verbose: false, options: Connect, server: Server);
  constructor(
    config: Partial<PgConfig>,
    _verbose?: boolean,
    options?: PgTestConnectionOptions,
    server?: Server,
  ) {
    this.#connect = server
      ? (options as Connect)
      : resolveConnect({ roles: USUAL_ROLES }, options).connect;
    this.#server = server ?? serverOf('new DbAdmin()', config, this.#connect.rootDb);
    this.#config = { ...configOf(this.#server.login), ...merge(config) };
  }

  #copy(from: string, to: string, isTemplate: boolean): void {
    const manager = PgTestConnector.ofSuite(from);
    manager?.disconnect();
    runNow('create', this.#server, to, from, { isTemplate, fromContext: manager !== undefined });
  }

  create(name = this.#config.database): void {
    this.createFromTemplate('template0', name);
  }

  createFromTemplate(template: string, name = this.#config.database): void {
    this.#copy(template, name, false);
  }

  createTemplateFromBase(base: string, template: string): void {
    this.#copy(base, template, true);
  }

  /**
   * Creates a template in place of an earlier one, and runs `adapter` in it. Suites do not always
   * await this, so all up to the adapter's first `await` is done before it returns.
   */
  async createSeededTemplate(template: string, adapter: SeedAdapter): Promise<void> {
    runNow('drop', this.#server, template, false);
    this.#copy('template0', template, true);
    const config = { ...this.#config, database: template };
    const pg =
      PgTestConnector.ofSuite(this.#config.database)?.getClient(config) ?? new PgTestClient(config);
    try {
      await adapter.seed({ pg, config, admin: this, connect: this.#connect });
      await pg.close();
    } catch (error) {
      await pg.close();
      await tasks.drop(this.#server, template, false);
      throw error;
    }
  }

  /** Refuses a database that was not made here. */
  drop(name = this.#config.database): void {
    runNow('drop', this.#server, name, PgTestConnector.ofSuite(name) !== undefined);
  }

  dropTemplate(template: string): void {
    this.drop(template);
  }

  cleanupTemplate(template: string): void {
    this.drop(template);
  }

  /** `extensions` is an array, or names with commas between them. */
  installExtensions(extensions: readonly string[] | string, name = this.#config.database): void {
    const list = typeof extensions === 'string' ? extensions.split(',') : extensions;
    const statements = list.map(
      (each) => `CREATE EXTENSION IF NOT EXISTS ${ident(each.trim())} CASCADE`,
    );
    runNow('sql', this.#server, name, statements.join(';'));
  }

  /** The admin's URL. It holds the password. */
  connectionString(name = this.#config.database): string {
    return toUrl(inDatabase(this.#server.login, name));
  }

  grantRole(role: string, user: string, name = this.#config.database): Promise<void> {
    return this.streamSql(`GRANT ${ident(role)} TO ${ident(user)}`, name);
  }

  grantConnect(role: string, name = this.#config.database): Promise<void> {
    return this.streamSql(`GRANT CONNECT ON DATABASE ${ident(name)} TO ${ident(role)}`, name);
  }

  /** Ensures a login that may switch to the three roles. It is shared, and stays until `prune --all`. */
  createUserRole(user: string, password: string): Promise<void> {
    return inSession(this.#server, (session) =>
      ensureLogin(session, user, password, this.#connect),
    );
  }

  loadSql(file: string, name = this.#config.database): void {
    runNow('file', this.#server, name, resolve(file));
  }

  streamSql(sql: string, name = this.#config.database): Promise<void> {
    return tasks.sql(this.#server, name, sql);
  }
}

/** An admin whose methods default to the root database, and not to `config.database`. */
export function getPgRootAdmin(
  config: Partial<PgConfig>,
  options: PgTestConnectionOptions = {},
): DbAdmin {
  return new DbAdmin({ ...config, database: options.rootDb }, false, options);
}
