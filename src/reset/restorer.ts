// Brings tables and sequences back to one baseline, for as long as their structure stays the same.
import type { DatabaseError } from 'pg';
import { DbContextError, SQLSTATE, codeOf, messageOf } from '../errors';
import { versionsIn, shapeOf, storeOf, type TableSnapshot } from './baseline';
import type { CaptureScope } from './capture';
import { PAGES_PER_TRUNCATE, planWrites, withDependents, type RestoreTarget } from './plan';
import { Probe, type Findings, type ProbeTarget } from './probe';
import { restartCached } from './sequences';
import type { Table } from './structure';
import { restoreView } from './views';
import type { StructureWatch } from './structure-watch';
import { canPatch, type Write } from './writes';

/** A patch can pass through a state that these forbid, as when two rows swap unique values. */
const CLASHES: unknown[] = [SQLSTATE.uniqueViolation, SQLSTATE.exclusionViolation];

export function cannotRestore(what: string, why: string, cause?: unknown): DbContextError {
  return new DbContextError(
    'RESET_FAILED',
    `Cannot restore ${what}: ${why}\n  Undo that change in the test that makes it, or call ` +
      'checkpoint() after it.',
    { cause },
  );
}

export class Restorer {
  readonly probe: Probe;
  readonly sequences: ProbeTarget['sequences'];
  readonly #source: CaptureScope;
  readonly #watch: StructureWatch;
  readonly #target: RestoreTarget;
  readonly #views: readonly Table[];
  /** Each table's size in pages when it last held no dead rows that we could remove. */
  readonly #leanPages = new Map<number, number>();

  constructor(
    source: CaptureScope,
    watch: StructureWatch,
    target: ProbeTarget,
    preserved: readonly Table[],
  ) {
    this.#source = source;
    this.#watch = watch;
    this.sequences = target.sequences;
    this.probe = new Probe(source.session, source.details, watch, target);
    this.#views = target.tables.filter(({ view }) => view);
    this.#target = {
      store: storeOf(source.scope),
      baseline: target.baseline,
      details: source.details,
      tables: new Map(target.tables.map((table) => [table.oid, table])),
      preserved: new Set(preserved.map(({ oid }) => oid)),
    };
  }

  /** The write that each touched table needs. */
  async writesFor({ filled, censuses }: Findings): Promise<Write[]> {
    const { baseline, details: cache } = this.#target;
    await cache.load(filled);
    const writes = filled.map((table): Write => ({
      method: 'empty',
      table,
      details: cache.of(table),
    }));
    for (const [table, { rows, old, sum }] of censuses) {
      const copy = baseline.copies[table.name] as TableSnapshot;
      const details = cache.of(table);
      const sameShape = shapeOf(details.columns) === copy.shape;
      const intact = sameShape && old === copy.count && sum === copy.mark.sum;
      if (intact && rows === old) continue;
      const patchable =
        sameShape && copy.columns.length === details.columns.length && canPatch(details);
      writes.push({
        method: intact ? 'trim' : patchable ? 'patch' : 'reload',
        table,
        details,
        copy,
      });
    }
    return writes;
  }

  async restore(findings: Findings): Promise<void> {
    const { session, details } = this.#source;
    const { baseline } = this.#target;
    const all = await this.writesFor(findings);
    const writes = all.filter(({ table }) => !table.view);
    const views = this.#views.filter(
      (view) =>
        view.populated === baseline.unpopulated.includes(view.name) ||
        all.some(({ table }) => table === view),
    );
    let altered = views.length > 0 || findings.rewoundCaches.some(({ cached }) => cached);

    if (writes.length > 0) altered = (await this.#write(writes, findings.pages)) || altered;
    await details.load(views);
    for (const view of views) await restoreView(this.#source, baseline, view);
    for (const sql of restartCached(findings.rewoundCaches, baseline.sequences))
      await session.run(sql);
    // A view's `populated` is part of the structure, so after a refresh that is read again.
    if (altered && views.length === 0) await this.#watch.rearm();
  }

  /** Tells whether it altered a table. */
  async #write(writes: readonly Write[], pages: Findings['pages']): Promise<boolean> {
    const has = (method: Write['method']): boolean =>
      writes.some((write) => write.method === method);
    if (has('patch') && !has('reload')) {
      try {
        return await this.#apply(writes, pages);
      } catch (error) {
        if (!CLASHES.includes(codeOf((error as Error).cause))) throw error;
      }
    }
    // A patch is one statement and a reload is two, so they cannot be mixed.
    const reloads = writes.map((write): Write =>
      write.method === 'patch' ? { ...write, method: 'reload' } : write,
    );
    return this.#apply(await withDependents(this.#target, reloads), pages);
  }

  async #apply(writes: readonly Write[], pages: Findings['pages']): Promise<boolean> {
    const { session } = this.#source;
    for (const write of writes) {
      if (write.method !== 'reload') continue;
      const lost = write.copy.columns.find(
        (name) => !write.details.columns.some((c) => c.name === name),
      );
      if (lost) throw cannotRestore(write.table.name, `its column ${lost} was dropped or renamed.`);
    }
    const plan = await planWrites(this.#target, writes, pages);
    const results = await session.run(plan.sql).catch(async (error: unknown) => {
      await session.rollback();
      throw session.lost ? error : this.#explain(error, writes);
    });

    const marks = versionsIn(results);
    for (const write of writes) {
      const found = marks.get(write.table.oid);
      if (!found || write.method === 'empty') continue;
      // A write that raced with ours is then found by the next reset.
      if (found.count === write.copy.count) write.copy.mark = found.mark;
      write.copy.shape = shapeOf(write.details.columns);
      this.probe.remarked();
    }
    for (const { oid } of plan.truncated) this.#leanPages.delete(oid);
    const deleted = writes.filter(({ table }) => !plan.truncated.has(table));
    return (await this.#vacuum(deleted, pages)) || plan.alters;
  }

  /** Dead rows make every later scan slower, and autovacuum comes only once a minute. */
  async #vacuum(writes: readonly Write[], pages: Findings['pages']): Promise<boolean> {
    const bloated = writes.filter(({ table: { oid }, method }) => {
      const size = pages.get(oid) ?? 0;
      const lean = this.#leanPages.get(oid) ?? (method === 'empty' ? 0 : size);
      this.#leanPages.set(oid, lean);
      return size >= lean * 1.5 + PAGES_PER_TRUNCATE;
    });
    if (bloated.length === 0) return false;
    const { session } = this.#source;
    await session.run(`VACUUM (SKIP_LOCKED) ${bloated.map(({ table }) => table.name).join()}`);
    const sizes = await session.rows<{ oid: number; size: number }>(
      'SELECT oid, (pg_relation_size(oid) / 8192)::int AS size FROM unnest($1::oid[]) oid',
      [bloated.map(({ table }) => table.oid)],
    );
    for (const { oid, size } of sizes) this.#leanPages.set(oid, size);
    return true;
  }

  #explain(cause: unknown, writes: readonly Write[]): unknown {
    if (codeOf(cause) === SQLSTATE.lockNotAvailable) return cause;
    const { table, constraint } = cause as DatabaseError;
    const key = writes
      .flatMap(({ details }) => details.keys)
      .filter(({ children }) => children.some((oid) => this.#target.preserved.has(oid)))
      .find(
        ({ label }) =>
          constraint &&
          label.replaceAll('"', '').startsWith(`${constraint.replaceAll('"', '')} of `),
      );
    if (key) {
      return new DbContextError(
        'RESET_FAILED',
        `A preserved table refers, by the foreign key ${key.label}, to a row that the reset must ` +
          `remove: ${messageOf(cause)}\n  Preserve the table that it refers to as well, or neither.`,
        { cause },
      );
    }
    const written = writes.filter(({ method }) => method === 'patch' || method === 'reload');
    const names = (written.length > 0 ? written : writes).map((write) => write.table.name);
    return cannotRestore(
      table ? `the table "${table}"` : names.join(', '),
      messageOf(cause),
      cause,
    );
  }
}
