// One build of a context, from its first connection to its last.
import { Client, type Pool } from 'pg';
import { TestClient } from './client/test-client';
import type { Settings } from './config/settings';
import { DbContextError, wrap } from './errors';
import { databaseIsolation } from './reuse/templates';
import { untilAborted, type Home } from './isolation/isolation';
import { keep } from './isolation/keep';
import { schemaIsolation } from './reuse/schemas';
import { phase } from './util/log';
import { migratorFor } from './migrate';
import { PoolLink } from './postgres/pool-link';
import { Releases } from './util/releases';
import { connect } from './postgres/connect';
import { openAdmin } from './postgres/open-admin';
import { sweepOnce } from './ownership/sweep';

export { leaveRuns } from './reuse/run';

const ISOLATIONS = { schema: schemaIsolation, database: databaseIsolation };

export interface SuiteRequest {
  /** Called once the pools are safe, since it can throw. */
  readonly settings: () => Settings;
  readonly pools: readonly Pool[];
  readonly name: string | undefined;
  readonly signal: AbortSignal;
}

export class Suite {
  readonly home: Home;
  keep: boolean;
  readonly #settings: Settings;
  readonly #links: readonly PoolLink[];
  readonly #releases: Releases;
  readonly #clients = new Set<TestClient>();

  private constructor(home: Home, settings: Settings, links: PoolLink[], releases: Releases) {
    this.home = home;
    this.keep = settings.keep;
    this.#settings = settings;
    this.#links = links;
    this.#releases = releases;
  }

  /** Leaves nothing behind if it fails. `migrated` is called before the seeds, which may use the login. */
  static async build(request: SuiteRequest, migrated: (suite: Suite) => void): Promise<Suite> {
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
      await Promise.all(links.map((link) => link.cut()));
      const settings = request.settings();
      const migrator = migratorFor(settings);
      const admin = await openAdmin(settings);
      releases.add(() => admin.release());
      await sweepOnce(admin);
      const home = await ISOLATIONS[settings.isolation]({
        admin,
        settings,
        migrator,
        name,
        links,
        releases,
        signal,
      });

      const suite = new Suite(home, settings, links, releases);
      migrated(suite);
      await suite.#seed(signal);
      if (settings.baseline && (!home.hasBaseline || settings.seeds.length > 0)) {
        await phase(`${home.place.name} recorded as the baseline`, () =>
          home.resetter.checkpoint(),
        );
      }
      await home.resetter.checkPreserve();
      return suite;
    } catch (error) {
      await Promise.all(taken.map((link) => link.cut()));
      return releases.abort(wrap('BUILD_FAILED', 'The build failed', error));
    }
  }

  async #pointPools(): Promise<void> {
    await Promise.all(
      this.#links.map((link) => link.point(this.home.place.login, this.#settings.timeout)),
    );
  }

  async #seed(signal: AbortSignal): Promise<void> {
    const { seeds, base } = this.#settings;
    await this.#pointPools();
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
    await phase(`${this.home.place.name} seeded`, () => untilAborted(signal, work)).finally(() =>
      pg.close(),
    );
    // A seed may have added an extension to the search path, which only new connections get.
    await this.#pointPools();
  }

  async client(): Promise<TestClient> {
    const { login, confiner } = this.home.place;
    const client = new TestClient({
      confiner,
      open: () => connect(Client, login, this.#settings.timeout),
    });
    this.#clients.add(client);
    return client.connect();
  }

  /** After a failure, it can be called again. */
  async close(): Promise<void> {
    const { place, resetter, park } = this.home;
    await Promise.all([...this.#clients].map((client) => client.close()));
    await Promise.all(this.#links.map((link) => link.release(this.#releases)));
    if (this.keep || !(await park?.())) {
      await resetter.end();
      await (this.keep ? keep(place, this.#settings) : place.drop());
    }
    await this.#releases.run();
  }
}
