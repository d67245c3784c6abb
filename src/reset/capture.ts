// Records the present state as a baseline.
import type { Session } from '../postgres/session';
import { literal } from '../sql/quote';
import {
  SEQUENCES_AT_ONCE,
  TABLES_AT_ONCE,
  TAKE_XID,
  cellsOf,
  chunks,
  readVersions,
  versionsIn,
  shapeOf,
  storeOf,
  type Baseline,
  type TableSnapshot,
} from './baseline';
import { obstaclesTo, type TableRulesCache } from './table-rules';
import { readSequences, restartCached } from './sequences';
import type { Scope, Structure, Table } from './structure';

/** The row of the store that holds a parked schema's baseline itself, as JSON. */
const SAVED = 0;

export interface CaptureScope {
  readonly session: Session;
  readonly scope: Scope;
  readonly details: TableRulesCache;
}

function createStore(scope: Scope): string {
  return `CREATE TABLE IF NOT EXISTS ${storeOf(scope)} (copy int NOT NULL, cells text[] NOT NULL);
    CREATE INDEX IF NOT EXISTS by_copy ON ${storeOf(scope)} (copy)`;
}

async function copyRows(
  source: CaptureScope,
  tables: readonly Table[],
): Promise<Record<string, TableSnapshot>> {
  const { session, scope, details } = source;
  const store = storeOf(scope);
  const copies: Record<string, TableSnapshot> = {};
  await details.load(tables);
  const last = await session.run(`${createStore(scope)}; SELECT max(copy) AS id FROM ${store}`);
  let lastId = (last.at(-1)?.[0]?.id as number | null) ?? SAVED;

  for (const chunk of chunks(tables, TABLES_AT_ONCE)) {
    const jobs = chunk.map((table) => {
      const { columns } = details.of(table);
      return {
        table,
        id: ++lastId,
        columns: columns.map(({ name }) => name),
        shape: shapeOf(columns),
      };
    });
    const lifted = chunk.flatMap((table) => obstaclesTo(details.of(table).obstacles, ['select']));
    // One snapshot for a copy and its mark.
    const statements = [
      'BEGIN ISOLATION LEVEL REPEATABLE READ',
      TAKE_XID,
      ...lifted.map(({ off }) => off),
      ...jobs.flatMap(({ table, id, columns }) => [
        `INSERT INTO ${store} SELECT ${id}, ${cellsOf(columns)} FROM ONLY ${table.name} t`,
        readVersions(table),
      ]),
      ...lifted.map(({ on }) => on),
      'COMMIT',
    ];
    const marks = versionsIn(await session.run(statements.join(';')));
    for (const { table, ...copy } of jobs) {
      const found = marks.get(table.oid);
      if (found?.count) copies[table.name] = { ...copy, ...found };
    }
  }
  return copies;
}

/** `unchanged` are copies of an earlier baseline that still equal their tables. */
export async function capture(
  source: CaptureScope,
  { tables, sequences }: Pick<Structure, 'tables' | 'sequences'>,
  unchanged: Readonly<Record<string, TableSnapshot>>,
): Promise<Baseline> {
  const { session } = source;
  const candidates = tables.filter(({ name, populated }) => populated && !unchanged[name]);
  const used = await session.rows<{ oid: number }>(
    'SELECT oid FROM unnest($1::oid[]) oid WHERE pg_relation_size(oid) > 0',
    [candidates.map(({ oid }) => oid)],
  );
  const oids = new Set(used.map(({ oid }) => oid));
  const toCopy = candidates.filter(({ oid }) => oids.has(oid));
  const copies = { ...unchanged, ...(toCopy.length > 0 && (await copyRows(source, toCopy))) };

  const states: Baseline['sequences'] = {};
  for (const chunk of chunks(sequences, SEQUENCES_AT_ONCE)) {
    Object.assign(states, await readSequences(session, chunk));
  }
  const restarts = restartCached(sequences, states);
  if (restarts.length > 0) await session.run(restarts.join(';'));

  return {
    tables: tables.map(({ name }) => name),
    unpopulated: tables.filter(({ populated }) => !populated).map(({ name }) => name),
    copies,
    sequences: states,
  };
}

/** SQL: deletes the copies that none of the baselines uses. */
export function keepOnly(scope: Scope, baselines: readonly Baseline[]): string {
  const ids = baselines.flatMap(({ copies }) => Object.values(copies).map(({ id }) => id));
  return `DELETE FROM ${storeOf(scope)} WHERE copy <> ALL ('{${[SAVED, ...ids].join()}}')`;
}

/** Leaves the baseline on the server, for the process that leases the schema next. */
export async function save(session: Session, scope: Scope, json: string): Promise<void> {
  await session.run(`${createStore(scope)}; DELETE FROM ${storeOf(scope)} WHERE copy = ${SAVED};
    INSERT INTO ${storeOf(scope)} VALUES (${SAVED}, ARRAY[${literal(json)}])`);
}

export async function loadSaved(session: Session, scope: Scope): Promise<string> {
  const sql = `SELECT cells[1] AS json FROM ${storeOf(scope)} WHERE copy = ${SAVED}`;
  return (await session.row<{ json: string }>(sql)).json;
}
