// Turns the tables that need a write into transactions.
import { DbContextError } from '../errors';
import { TABLES_AT_ONCE, TAKE_XID, chunks, readVersions, type Baseline } from './baseline';
import { obstaclesTo, type Action, type TableRulesCache, type Obstacle } from './table-rules';
import type { Table } from './structure';
import { ACTIONS, asOne, insertCopy, stepsOf, type Write } from './writes';

/** TRUNCATE makes new files for each table. That costs about as much as deleting this many pages. */
export const PAGES_PER_TRUNCATE = 8;

export interface RestoreTarget {
  readonly store: string;
  readonly baseline: Baseline;
  readonly details: TableRulesCache;
  /** The tables that a reset covers. */
  readonly tables: ReadonlyMap<number, Table>;
  readonly preserved: ReadonlySet<number>;
}

export interface RestoreScript {
  readonly sql: string;
  /** Whether it alters or truncates tables, which looks like a change of structure. */
  readonly alters: boolean;
  readonly truncated: ReadonlySet<Table>;
}

function childrenOf(target: RestoreTarget, table: Table): Table[] {
  const oids = target.details.of(table).keys.flatMap(({ children }) => children);
  return oids.flatMap((oid) => target.tables.get(oid) ?? []);
}

/** Reloading a table deletes its rows for a moment, so the rows that refer to them are reloaded too. */
export async function withDependents(
  target: RestoreTarget,
  given: readonly Write[],
): Promise<Write[]> {
  const writes = new Map(given.map((write) => [write.table, write]));
  const pending = given.filter(({ method }) => method === 'reload');
  for (const { table } of pending) {
    for (const child of childrenOf(target, table)) {
      const copy = target.baseline.copies[child.name];
      if (!copy || writes.get(child)?.method === 'reload') continue;
      await target.details.load([child]);
      const write: Write = {
        method: 'reload',
        table: child,
        details: target.details.of(child),
        copy,
      };
      writes.set(child, write);
      pending.push(write);
    }
  }
  return [...writes.values()];
}

/** Large tables that lose all their rows, each with the tables that TRUNCATE demands along with it. */
async function toTruncate(
  target: RestoreTarget,
  writes: readonly Write[],
  pages: ReadonlyMap<number, number>,
): Promise<Set<Table>> {
  const cleared = writes.filter(({ method }) => method === 'empty' || method === 'reload');
  const mayClear = (table: Table): boolean =>
    (!target.baseline.copies[table.name] || cleared.some((write) => write.table === table)) &&
    target.details
      .of(table)
      .keys.every((key) => !key.partitioned && key.children.every((oid) => target.tables.has(oid)));

  let chosen = new Set<Table>();
  for (const { table } of cleared) {
    const affordable = (pages.get(table.oid) ?? 0) / PAGES_PER_TRUNCATE;
    const limit = Math.min(chosen.size + affordable, TABLES_AT_ONCE);
    if (chosen.size + 1 > limit) continue;
    const group = new Set([...chosen, table]);
    let possible = true;
    for (const member of group) {
      await target.details.load([member]);
      for (const child of childrenOf(target, member)) group.add(child);
      possible = group.size <= limit && mayClear(member);
      if (!possible) break;
    }
    if (possible) chosen = group;
  }
  return chosen;
}

/** The writes that only delete and that no other table's rows wait for, children first. */
function independent(target: RestoreTarget, writes: readonly Write[]): Write[] {
  const ordered: Write[] = [];
  const left = new Set(writes.map(({ table }) => table));
  // A child is usually newer than its parent, so one pass is usually enough.
  const deletes = writes.filter(({ method }) => method === 'empty' || method === 'trim');
  deletes.sort((a, b) => b.table.oid - a.table.oid);
  for (let before = -1; before < ordered.length;) {
    before = ordered.length;
    for (const write of deletes) {
      const waits = (child: Table): boolean => child !== write.table && left.has(child);
      if (!left.has(write.table) || childrenOf(target, write.table).some(waits)) continue;
      left.delete(write.table);
      ordered.push(write);
    }
  }
  return ordered;
}

function obstaclesOf(target: RestoreTarget, table: Table, actions: readonly Action[]): Obstacle[] {
  const { obstacles, keys } = target.details.of(table);
  const found = obstaclesTo(obstacles, actions);
  for (const key of keys) {
    if (key.children.some((oid) => target.preserved.has(oid))) {
      // Without the key, nothing cascades into the preserved table. Adding it again checks the rows.
      found.push({ actions, off: key.drop, on: key.add });
    } else if (key.acts && !key.children.every((oid) => target.tables.has(oid))) {
      throw new DbContextError(
        'RESET_FAILED',
        `Resetting ${table.name} could change rows that are not the suite's, through the foreign ` +
          `key ${key.label}. Drop that key, or add the table to "preserve".`,
      );
    } else if (key.acts) found.push(...obstaclesTo(key.obstacles, ['delete', 'update']));
  }
  return found;
}

export async function planWrites(
  target: RestoreTarget,
  writes: readonly Write[],
  pages: ReadonlyMap<number, number>,
): Promise<RestoreScript> {
  const truncated = await toTruncate(target, writes, pages);
  const reloads = writes.flatMap((write) => (write.method === 'reload' ? write : []));
  // Rows that TRUNCATE removes may refer to the others, so then nothing goes ahead of it.
  const early = truncated.size > 0 && reloads.length > 0 ? [] : independent(target, writes);
  const batches = chunks(early, TABLES_AT_ONCE);
  const rest = writes.filter((write) => !early.includes(write));
  let alters = truncated.size > 0;

  const truncate = `TRUNCATE ${Array.from(truncated, ({ name }) => `ONLY ${name}`).join()}`;
  const steps = (list: readonly Write[]): string[][] =>
    list.filter(({ table }) => !truncated.has(table)).map((write) => stepsOf(target.store, write));
  const transactions = (batches.length > 0 ? batches : [[]]).map((batch, index, all) => {
    const truncates = index === 0 && truncated.size > 0;
    const last = index === all.length - 1 ? rest : [];
    const marked = last.filter(({ method }) => method === 'patch' || method === 'reload');
    const body = [
      ...(truncates ? [truncate] : []),
      ...steps(batch).flat(),
      ...asOne(steps(last)),
      ...asOne(
        last.flatMap((write) =>
          write.method === 'reload'
            ? [[insertCopy(target.store, write.table, write.details, write.copy)]]
            : [],
        ),
      ),
      ...(marked.length > 0 ? [TAKE_XID, ...marked.map(({ table }) => readVersions(table))] : []),
    ];
    const obstacles = [
      ...(truncates
        ? [...truncated].flatMap((table) => obstaclesOf(target, table, ['truncate']))
        : []),
      ...[...batch, ...last].flatMap(({ table, method }) =>
        obstaclesOf(target, table, ACTIONS[method]),
      ),
    ];
    const lifted = new Map(obstacles.map(({ off, on }) => [off, on]));
    if (lifted.size === 0) return body.join(';');
    alters = true;
    // A table with deferred checks still pending cannot be altered.
    return ['SET CONSTRAINTS ALL IMMEDIATE', ...lifted.keys(), ...body, ...lifted.values()].join(
      ';',
    );
  });
  const sql = transactions.join('; COMMIT AND CHAIN;');
  return { sql: transactions.length > 1 ? `BEGIN; ${sql}; COMMIT` : sql, alters, truncated };
}
