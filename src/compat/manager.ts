import { Client, Pool } from 'pg';
import type { AuthOptions } from '../client/test-client';
import type { Login } from '../config/login';
import type { DbContext } from '../db-context';
import type { ContextInternals } from '../internals';
import { PoolLink } from '../postgres/pool-link';
import { connect } from '../postgres/connect';
import { PgTestClient } from './client';
import type { PgConfig } from './options';

export interface TeardownOptions {
  /** Leaves the database for inspection, as the `keep` option does. */
  keepDb?: boolean;
}

/** The connections of one `getConnections` call. */
export class PgTestConnector {
  readonly #context: DbContext;
  readonly #internals: ContextInternals;
  readonly #auth: AuthOptions;
  readonly #clients: PgTestClient[] = [];
  readonly #pools = new Map<string, Pool>();

  /** @internal */
  constructor(context: DbContext, auth: AuthOptions) {
    this.#context = context;
    // Copied, since a client can ask for them after the context has closed.
    this.#internals = { ...context.internals };
    this.#auth = auth;
  }

  #login(config: PgConfig): Login {
    const { login } = this.#internals;
    return { ...login, config: { ...login.config, ...config } };
  }

  /** Another client. `role` is its role until `setContext`, and after `clearContext`. */
  getClient(config: PgConfig, { role }: { role?: string } = {}): PgTestClient {
    const { admin, confiner } = this.#internals;
    const open = (): Promise<Client> => connect(Client, this.#login(config), admin.timeout);
    const source = { open, confiner, defaults: role ? { role } : undefined };
    const client = new PgTestClient(source, config, this.#auth);
    this.#clients.push(client);
    return client;
  }

  getPool(config: PgConfig): Pool {
    const key = JSON.stringify([config.host, config.port, config.user, config.database]);
    let pool = this.#pools.get(key);
    if (!pool) {
      this.#pools.set(key, (pool = new Pool({ allowExitOnIdle: true })));
      pool.on('error', () => undefined); // It replaces an idle connection that is lost.
      PoolLink.of(pool).adopt(this.#login(config), this.#internals.admin.timeout);
    }
    return pool;
  }

  /** @internal Each client connects again when it is next used. */
  disconnect(): void {
    for (const client of this.#clients) client.disconnect();
  }

  kill(client: PgTestClient): Promise<void> {
    return client.close();
  }

  /** Ends this call's connections, and drops its database. */
  async closeAll({ keepDb }: TeardownOptions = {}): Promise<void> {
    await Promise.all(this.#clients.splice(0).map((client) => client.close()));
    await Promise.all(Array.from(this.#pools.values(), (pool) => PoolLink.of(pool).disconnect()));
    if (keepDb) this.#internals.keepOnClose();
    await this.#context.close();
  }
}
