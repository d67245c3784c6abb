// A context's baselines, and the connection that records and restores them as the suite's own role.
import type { Login } from '../config/login';
import { DbContextError, SQLSTATE, codeOf, wrap } from '../errors';
import { say } from '../util/log';
import { lockTimeout } from '../postgres/backends';
import { presenceLock } from '../ownership/locks';
import { Session } from '../postgres/session';
import type { Baseline, TableSnapshot } from './baseline';
import { capture, keepOnly, loadSaved, save, type CaptureScope } from './capture';
import type { RawChanges } from './change-values';
import { readChanges } from './changes';
import { TableRulesCache } from './table-rules';
import type { Findings } from './probe';
import { Restorer, cannotRestore } from './restorer';
import { undoAlterations } from './sequences';
import { readStructure, sequencesOf, type Scope, type Structure, type Table } from './structure';
import { endOpenTransactions } from './transactions';
import { StructureWatch } from './structure-watch';

/** Values must survive their trip through text, and a policy must fail rather than hide rows. */
const SETTINGS = `SET ROLE NONE; SET search_path = pg_catalog, pg_temp; SET row_security = off;
  SET extra_float_digits = 3; SET DateStyle = ISO; SET IntervalStyle = postgres;
  SET xmloption = content; SET array_nulls = on; SET default_transaction_read_only = off;
  SET plan_cache_mode = force_generic_plan; SET max_parallel_workers_per_gather = 0`;

export interface ResetterOptions {
  readonly login: Login;
  readonly scope: Scope;
  readonly timeout: number;
  /** Each must name a table. */
  readonly preserve: readonly string[];
  /** Where the migration tool keeps its history, if these tables exist. */
  readonly history: readonly string[];
  /** Whether an earlier suite has left the baseline on the server. */
  readonly leased: boolean;
}

/** All that holds until the structure changes. */
interface KnownStructure extends CaptureScope {
  readonly structure: Structure;
  readonly watch: StructureWatch;
  /** The restorer last used for a reset (false), and for parking (true). */
  readonly restorers: Map<boolean, { baseline: Baseline; restorer: Restorer }>;
}

/** A baseline that later checkpoints do not replace. Only the resetter that made it can read it. */
export interface PinnedBaseline {
  readonly baseline: Baseline;
}

export class Resetter {
  #pins: PinnedBaseline[] = [];
  #options: ResetterOptions;
  readonly #role: string;
  #session: Promise<Session>;
  #known: KnownStructure | undefined;
  #baseline: Baseline | undefined;
  /** The state after the migrations, preserved tables included, and its form on the server. */
  #migrated: { baseline: Baseline; json: string } | undefined;

  /** Starts to connect at once, so that the login overlaps other work. */
  constructor(options: ResetterOptions) {
    this.#options = options;
    this.#role = options.login.config.user;
    this.#session = this.#connect();
  }

  #connect(): Promise<Session> {
    const { login, timeout } = this.#options;
    const present = `SELECT pg_advisory_lock_shared(${presenceLock(this.#role)})`;
    const session = Session.open(login, timeout, `${SETTINGS}; ${present}`);
    session.catch(() => undefined); // The first use tries again, and reports.
    return session;
  }

  /** Serves the next suite of a parked schema, with all that this connection has learnt about it. */
  resume(options: ResetterOptions): this {
    if (String(options.preserve) !== String(this.#options.preserve))
      this.#known?.restorers.delete(false);
    this.#options = options;
    this.#pins = [];
    this.#baseline = this.#migrated?.baseline;
    return this;
  }

  pid(): Promise<number> {
    return this.use((session) => Promise.resolve(session.pid));
  }

  /** Lends the connection for work that the suite's role must do. */
  use<T>(work: (session: Session) => Promise<T>): Promise<T> {
    return this.#use('The set-up', work);
  }

  async end(): Promise<void> {
    await (await this.#session.catch(() => undefined))?.end();
  }

  /** Records the state that a later suite gets when it leases the schema. It is the baseline too. */
  recordMigrated(): Promise<void> {
    return this.#use('The baseline', async (session) => {
      const known = await this.#learnStructure(session);
      const { tables, sequences } = known.structure;
      const baseline = await capture(
        known,
        { tables: tables.filter(({ owned }) => owned), sequences },
        {},
      );
      this.#migrated = { baseline, json: JSON.stringify(baseline) };
      this.#baseline = baseline;
      await save(session, known.scope, this.#migrated.json);
      await known.watch.rearm();
    });
  }

  /** Returns to the state after the migrations, for the next suite. */
  restoreMigrated(): Promise<void> {
    return this.#use('The reset', async (session) => {
      const { baseline, json } = await this.#loadMigrated(session);
      await this.#restore(session, baseline, true);
      const { scope } = this.#options;
      if (this.#baseline !== baseline) await session.run(keepOnly(scope, [baseline]));
      const remarked = JSON.stringify(baseline);
      if (remarked !== json) await save(session, scope, remarked);
    });
  }

  async #loadMigrated(session: Session): Promise<{ baseline: Baseline; json: string }> {
    if (!this.#migrated) {
      const json = await loadSaved(session, this.#options.scope);
      this.#migrated = { baseline: JSON.parse(json) as Baseline, json };
      this.#baseline ??= this.#migrated.baseline;
    }
    return this.#migrated;
  }

  async checkPreserve(): Promise<void> {
    if (this.#options.preserve.length === 0) return;
    await this.#use('The baseline', async (session) => {
      const { tables } = (this.#known ?? (await this.#learnStructure(session))).structure;
      const unknown = this.#options.preserve.find(
        (name) => !tables.some((table) => isNamed(table, name)),
      );
      if (unknown === undefined) return;
      const message = `"preserve" names "${unknown}", but the migrations and seeds made no such table.`;
      throw new DbContextError('INVALID_OPTION', message);
    });
  }

  /** Makes the present state the baseline. */
  checkpoint(): Promise<void> {
    return this.#use('The checkpoint', async (session) => {
      if (this.#options.leased) await this.#loadMigrated(session);
      const known = await this.#learnStructure(session);
      await endOpenTransactions(
        session,
        this.#role,
        known.structure.relations,
        this.#options.timeout,
      );
      const covered = await this.#covered(known, false);
      const earlier = this.#baseline;
      const unchanged: Record<string, TableSnapshot> = {};
      if (earlier && Object.keys(earlier.copies).length > 0) {
        const target = { baseline: earlier, tables: covered.tables, sequences: [] };
        const restorer = new Restorer(known, known.watch, target, []);
        const findings = await restorer.probe.run(false);
        const touched = new Set((await restorer.writesFor(findings)).map(({ table }) => table));
        for (const table of findings.censuses.keys()) {
          if (!touched.has(table))
            unchanged[table.name] = earlier.copies[table.name] as TableSnapshot;
        }
      }
      const baseline = (this.#baseline = await capture(known, covered, unchanged));
      if (earlier && Object.keys(earlier.copies).length > 0) {
        await session.run(
          keepOnly(known.scope, [
            baseline,
            this.#migrated?.baseline ?? baseline,
            ...this.#pins.map((pin) => pin.baseline),
          ]),
        );
      }
      await known.watch.rearm();
    });
  }

  /** Keeps the present baseline, with the preserved tables as they are now, for {@link returnTo}. */
  pin(): Promise<PinnedBaseline> {
    return this.#use('The checkpoint', async (session) => {
      const current = this.#baseline ?? (await this.#loadMigrated(session)).baseline;
      const known = this.#known ?? (await this.#learnStructure(session));
      const covered = await this.#covered(known, false);
      const tables = covered.preserved.filter(({ owned }) => owned);
      const sequences = known.structure.sequences.filter((one) => !covered.sequences.includes(one));
      const rest = await capture(known, { tables, sequences }, {});
      const copies = Object.entries(current.copies).filter(([name]) => !rest.tables.includes(name));
      const baseline: Baseline = {
        tables: [...current.tables, ...rest.tables],
        unpopulated: [...current.unpopulated, ...rest.unpopulated],
        copies: { ...Object.fromEntries(copies), ...rest.copies },
        sequences: { ...current.sequences, ...rest.sequences },
      };
      const pinned = { baseline };
      this.#pins.push(pinned);
      return pinned;
    });
  }

  /** Makes a pinned baseline the baseline again and restores it. Later pins are discarded. */
  returnTo(pinned: PinnedBaseline): Promise<void> {
    return this.#use('The reset', async (session) => {
      this.#pins.splice(this.#pins.indexOf(pinned) + 1);
      this.#baseline = pinned.baseline;
      await this.#restore(session, pinned.baseline, true);
    });
  }

  /** How the committed data differs from the baseline. It changes nothing. */
  changes(): Promise<RawChanges> {
    return this.#use('The comparison', async (session) => {
      const baseline = this.#baseline ?? (await this.#loadMigrated(session)).baseline;
      const known = await this.#learnStructure(session);
      const { tables } = await this.#covered(known, false);
      const restorer = new Restorer(known, known.watch, { baseline, tables, sequences: [] }, []);
      const writes = await restorer.writesFor(await restorer.probe.run(false));
      return readChanges(
        known,
        baseline,
        writes.map(({ table }) => table),
      );
    });
  }

  reset(): Promise<void> {
    return this.#use('The reset', async (session) => {
      const baseline = this.#baseline ?? (await this.#loadMigrated(session)).baseline;
      await this.#restore(session, baseline, false);
    });
  }

  async #restore(session: Session, baseline: Baseline, includePreserved: boolean): Promise<void> {
    const survey = async (guard: boolean): Promise<[Restorer, Findings]> => {
      const restorer = await this.#restorer(
        this.#known ?? (await this.#learnStructure(session)),
        baseline,
        includePreserved,
      );
      return [restorer, await restorer.probe.run(guard)];
    };
    // Whatever stops the quick way, an open transaction or a dropped table, the slow way meets it too.
    let found = await survey(true).catch(() => undefined);
    if (!found?.[1].current) {
      await session.rollback();
      const { structure } = await this.#learnStructure(session);
      await endOpenTransactions(session, this.#role, structure.relations, this.#options.timeout);
      const caches = found?.[1].rewoundCaches.length !== 0;
      found = await survey(false);
      // The first try may have rewound them already, unseen.
      if (caches) found[1] = { ...found[1], rewoundCaches: found[0].sequences };
    }
    await found[0].restore(found[1]);
  }

  async #learnStructure(session: Session): Promise<KnownStructure> {
    const { scope } = this.#options;
    this.#known = undefined;
    const structure = await readStructure(session, scope);
    const watch = await StructureWatch.start(session, structure);
    const details = new TableRulesCache(session);
    return (this.#known = { session, scope, structure, watch, details, restorers: new Map() });
  }

  /** What a reset writes to. */
  async #covered(
    { session, structure }: KnownStructure,
    includePreserved: boolean,
  ): Promise<Pick<Structure, 'tables' | 'sequences'> & { preserved: Table[] }> {
    const { preserve, history } = this.#options;
    const names = includePreserved ? [] : [...preserve, ...history];
    const preserved = structure.tables.filter((table) =>
      names.some((name) => isNamed(table, name)),
    );
    const theirs = new Set(preserved.length > 0 ? await sequencesOf(session, preserved) : []);
    const others = structure.tables.filter((table) => !preserved.includes(table));
    for (const { name } of others.filter(({ owned }) => !owned)) {
      say(
        `${name} belongs to another role, so it is not reset. List it in "preserve" to accept that.`,
      );
    }
    return {
      tables: others.filter(({ owned }) => owned),
      sequences: structure.sequences.filter(({ oid }) => !theirs.has(oid)),
      preserved,
    };
  }

  async #restorer(
    known: KnownStructure,
    baseline: Baseline,
    includePreserved: boolean,
  ): Promise<Restorer> {
    const last = known.restorers.get(includePreserved);
    if (last?.baseline === baseline) return last.restorer;
    const present = new Set(
      [...known.structure.tables, ...known.structure.sequences].map(({ name }) => name),
    );
    const gone = [...baseline.tables, ...Object.keys(baseline.sequences)].find(
      (name) => !present.has(name),
    );
    if (gone) throw cannotRestore(gone, 'it was dropped or renamed.');

    const { preserved, ...covered } = await this.#covered(known, includePreserved);
    for (const sql of undoAlterations(covered.sequences, baseline.sequences))
      await known.session.run(sql);
    const restorer = new Restorer(known, known.watch, { baseline, ...covered }, preserved);
    known.restorers.set(includePreserved, { baseline, restorer });
    return restorer;
  }

  /** Runs `work` again on a new connection if the old one was lost. */
  async #use<T>(action: string, work: (session: Session) => Promise<T>, retry = true): Promise<T> {
    let session = await this.#session.catch(() => undefined);
    if (!session || session.lost) {
      this.#known = undefined;
      session = await (this.#session = this.#connect());
    }
    try {
      return await work(session);
    } catch (cause) {
      this.#known = undefined;
      await session.rollback();
      if (session.lost && retry) return this.#use(action, work, false);
      if (codeOf(cause) === SQLSTATE.lockNotAvailable) {
        throw await lockTimeout(session, action, this.#role, cause);
      }
      throw wrap('RESET_FAILED', `${action} of "${this.#role}" failed`, cause);
    }
  }
}

/** As in migrations, `public` means the suite's schema. */
function isNamed({ aliases }: Table, name: string): boolean {
  return aliases.includes(name) || aliases.includes(name.replace(/^public\./, ''));
}
