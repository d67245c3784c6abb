import { resolve } from 'node:path';
import { inDatabase, toUrl } from '../config/login';
import { callScript } from '../util/script-call';
import { ident } from '../sql/quote';
import { inSession, tasks, type AdminTarget } from './admin-tasks';
import type { Connect, PgConfig } from './options';
import type { PgTestConnector } from './manager';
import { ensureLogin } from './roles';
import type { PgTestClient } from './client';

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

type Args<Task> = Task extends (target: AdminTarget, ...args: infer Rest) => unknown ? Rest : never;

/** The admin's tools. A database that they create stays until one of them drops it. */
export class DbAdmin {
  readonly #target: AdminTarget;
  readonly #config: PgConfig;
  readonly #connect: Connect;
  readonly #manager: PgTestConnector;

  /** @internal */
  constructor(target: AdminTarget, config: PgConfig, connect: Connect, manager: PgTestConnector) {
    this.#target = target;
    this.#config = config;
    this.#connect = connect;
    this.#manager = manager;
  }

  #now<Name extends keyof typeof tasks>(task: Name, ...args: Args<(typeof tasks)[Name]>): void {
    callScript('compat/admin-script.js', [task, this.#target, ...args]);
  }

  #copy(from: string, to: string, isTemplate: boolean): void {
    if (from === this.#target.context) this.#manager.disconnect();
    this.#now('create', to, from, isTemplate);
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

  /** Creates a template, and runs `adapter` in it. */
  async createSeededTemplate(template: string, adapter: SeedAdapter): Promise<void> {
    await tasks.create(this.#target, template, 'template0', true);
    const config = { ...this.#config, database: template };
    const pg = this.#manager.getClient(config);
    try {
      await adapter.seed({ pg, config, admin: this, connect: this.#connect });
      await pg.close();
    } catch (error) {
      await pg.close();
      await tasks.drop(this.#target, template);
      throw error;
    }
  }

  /** Refuses a database that was not made here. */
  drop(name = this.#config.database): void {
    this.#now('drop', name);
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
    this.#now('sql', name, statements.join(';'));
  }

  /** The admin's URL. It holds the password. */
  connectionString(name = this.#config.database): string {
    return toUrl(inDatabase(this.#target.login, name));
  }

  grantRole(role: string, user: string, name = this.#config.database): Promise<void> {
    return this.streamSql(`GRANT ${ident(role)} TO ${ident(user)}`, name);
  }

  grantConnect(role: string, name = this.#config.database): Promise<void> {
    return this.streamSql(`GRANT CONNECT ON DATABASE ${ident(name)} TO ${ident(role)}`, name);
  }

  /** Ensures a login that may switch to the three roles. It is shared, and stays until `prune --all`. */
  createUserRole(user: string, password: string): Promise<void> {
    return inSession(this.#target, (session) =>
      ensureLogin(session, user, password, this.#connect),
    );
  }

  loadSql(file: string, name = this.#config.database): void {
    this.#now('file', name, resolve(file));
  }

  streamSql(sql: string, name = this.#config.database): Promise<void> {
    return tasks.sql(this.#target, name, sql);
  }
}
