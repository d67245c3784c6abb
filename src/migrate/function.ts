// Migrates with a function of the user's.
import { Client, Pool, type QueryConfig, type QueryResult } from 'pg';
import { toUrl } from '../config/login';
import type { MigrationFunction } from '../config/options';
import { wrap } from '../errors';
import { PoolLink } from '../postgres/pool-link';
import { Queue } from '../util/queue';
import type { Confiner } from '../confine/confiner';
import { USUAL_HISTORY, type Migrator } from './job';

type Callback = (error: unknown, result?: QueryResult) => void;

/** A pg.Client whose queries are confined, in each of the ways that `query` can be called. */
function confinedClient(confiner: Confiner): typeof Client {
  return class extends Client {
    readonly #queue = new Queue();

    // eslint-disable-next-line @typescript-eslint/no-explicit-any
    override query(config: any, ...rest: unknown[]): any {
      const send = super.query.bind(this) as (query: QueryConfig) => Promise<QueryResult>;
      if (typeof config?.submit === 'function') return send(config);
      const { callback: inConfig, ...given } =
        typeof config === 'string' ? { text: config, callback: undefined } : config;
      const callback = (rest.find((item) => typeof item === 'function') ?? inConfig) as
        Callback | undefined;
      const query = { ...given, values: rest.find(Array.isArray) ?? given.values };
      const result = this.#queue.run(() => confiner.query(send, query));
      if (!callback) return result;
      result.then((value) => callback(null, value), callback);
    }
  };
}

export function functionMigrator(migrate: MigrationFunction): Migrator {
  return {
    identity: migrate,
    history: USUAL_HISTORY,
    async run({ login, confiner, timeout }) {
      const pool = new Pool({ Client: confinedClient(confiner), lock_timeout: timeout });
      const link = PoolLink.of(pool);
      await link.redirect(login, timeout);
      try {
        await migrate({ pool, url: toUrl(login), name: login.config.user });
      } catch (cause) {
        throw wrap('MIGRATION_FAILED', 'The migration function failed', cause);
      } finally {
        await link.disconnect();
      }
    },
  };
}
