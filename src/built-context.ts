// One build of a context, from its first connection to its last.
import { Client, type Pool } from 'pg';
import { TestClient } from './client/test-client';
import { noMigrations, type Settings } from './config/settings';
import { DbContextError, wrap } from './errors';
import { cloneOrBuildDatabase } from './reuse/templates';
import { untilAborted, type MigratedContext } from './isolation/isolation';
import { keep } from './isolation/keep';
import { leaseOrBuildSchema } from './reuse/schemas';
import { loginGuard } from './guard';
import { phase, sayOnce } from './util/log';
import { migratorFor } from './migrate';
import { withSupabase } from './migrate/supabase';
import { SUPABASE } from './migrate/supabase/platform';
import { PoolLink } from './postgres/pool-link';
import { Releases } from './util/releases';
import { connect } from './postgres/connect';
import { openAdmin } from './postgres/open-admin';
import { sweepOnce } from './ownership/sweep';

import { membershipOf } from './reuse/run';

export { leaveRuns } from './reuse/run';
export { changePassword, returnTo, saveState } from './reuse/saved-state';

const ISOLATIONS = { schema: leaseOrBuildSchema, database: cloneOrBuildDatabase };

export interface ContextRequest {
  /** Called once the pools are safe, since it can throw. */
  readonly settings: () => Settings;
  readonly pools: readonly Pool[];
  readonly name: string | undefined;
  readonly signal: AbortSignal;
}

function warnOfNoMigrations({ lookedForMigrations: looked }: Settings): void {
  if (looked) sayOnce(`warning: the context is empty. ${noMigrations(looked)}`);
}

export class BuiltContext {
  readonly migrated: MigratedContext;
  keep: boolean;
  mayPark = true;
  readonly settings: Settings;
  readonly #links: readonly PoolLink[];
  readonly #releases: Releases;
  readonly #clients = new Set<TestClient>();

  private constructor(
    migrated: MigratedContext,
    settings: Settings,
    links: PoolLink[],
    releases: Releases,
  ) {
    this.migrated = migrated;
    this.keep = settings.keep;
    this.settings = settings;
    this.#links = links;
    this.#releases = releases;
  }

  /** Leaves nothing behind if it fails. `onMigrated` is called before the seeds, which may use the login. */
  static async build(
    request: ContextRequest,
    onMigrated: (built: BuiltContext) => void,
  ): Promise<BuiltContext> {
    const { name, signal } = request;
    const releases = new Releases();
    const links = [...new Set(request.pools)].map((pool) => PoolLink.of(pool));
    const taken: PoolLink[] = [];
    try {
      // First of all, so that after a failed build the tests cannot reach the application's database.
      for (const link of links) {
        link.take(releases);
        taken.push(link);
        releases.add(() => link.release(releases));
      }
      await Promise.all(links.map((link) => link.disconnect()));
      const settings = request.settings();
      releases.add(loginGuard().warn(settings.allowConnections));
      warnOfNoMigrations(settings);
      const migrator = migratorFor(settings);
      const admin = await openAdmin(settings);
      releases.add(() => admin.release());
      await sweepOnce(admin);
      const migrated = await ISOLATIONS[settings.isolation]({
        admin,
        settings,
        migrator: settings.supabase ? withSupabase(migrator, admin) : migrator,
        runId: membershipOf(admin).run.id,
        name,
        links,
        releases,
        signal,
      });

      const built = new BuiltContext(migrated, settings, links, releases);
      onMigrated(built);
      await built.#seed(signal);
      if (settings.baseline && (!migrated.hasBaseline || settings.seeds.length > 0)) {
        await phase(`${migrated.role.name} recorded as the baseline`, () =>
          migrated.resetter.checkpoint(),
        );
      }
      await migrated.resetter.checkPreserve();
      return built;
    } catch (error) {
      await Promise.all(taken.map((link) => link.disconnect()));
      return releases.abort(wrap('BUILD_FAILED', 'The build failed', error));
    }
  }

  async #redirectPools(): Promise<void> {
    await Promise.all(
      this.#links.map((link) => link.redirect(this.migrated.role.login, this.settings.timeout)),
    );
  }

  async #seed(signal: AbortSignal): Promise<void> {
    const { seeds, base } = this.settings;
    await this.#redirectPools();
    if (seeds.length === 0) return;
    const pg = await this.client();
    const work = async (): Promise<void> => {
      for (const [index, seed] of seeds.entries()) {
        try {
          await seed.seed({ pg, base: base.seed });
        } catch (cause) {
          throw wrap('SEED_FAILED', `Seed ${index + 1} of ${seeds.length} failed`, cause);
        }
      }
      if (pg.inTransaction) {
        throw new DbContextError('SEED_FAILED', 'A seed left its transaction open. Commit it.');
      }
    };
    await phase(`${this.migrated.role.name} seeded`, () => untilAborted(signal, work)).finally(() =>
      pg.close(),
    );
    // A seed may have added an extension to the search path, which only new connections get.
    await this.#redirectPools();
  }

  async drain(): Promise<void> {
    await Promise.all(this.#links.map((link) => link.drain()));
  }

  async client(): Promise<TestClient> {
    const { login, confiner } = this.migrated.role;
    const client = new TestClient({
      confiner,
      platform: this.settings.supabase ? SUPABASE : undefined,
      open: () => connect(Client, login, this.settings.timeout),
    });
    this.#clients.add(client);
    return client.connect();
  }

  /** After a failure, it can be called again. */
  async close(): Promise<void> {
    const { role, resetter, park } = this.migrated;
    await Promise.all([...this.#clients].map((client) => client.close()));
    await Promise.all(this.#links.map((link) => link.release(this.#releases)));
    if (this.keep || !this.mayPark || !(await park?.())) {
      await resetter.end();
      await (this.keep ? keep(role, this.settings) : role.drop());
    }
    await this.#releases.run();
  }
}
