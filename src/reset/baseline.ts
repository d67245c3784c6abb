// A baseline: a copy of every row, and a way to tell cheaply whether a table still equals it.
import { ident } from '../sql/quote';
import type { Column, Scope, Table } from './structure';

/**
 * The versions of a table's rows at a moment when they equalled the copy. A write gives a row a new
 * `xmin`, so the same count and the same sum mean the same rows. A mark never becomes wrong.
 */
export interface RowVersions {
  /** No row had a later `xmin`. */
  readonly xid: string;
  /** Every transaction before this one had ended, so a row with an earlier `xmin` is unchanged. */
  readonly settled: string;
  /** The sum of the rows' distances from `xid`. */
  readonly sum: number;
}

export interface TableSnapshot {
  readonly id: number;
  readonly count: number;
  /** The order of the cells. */
  readonly columns: readonly string[];
  /** The table's columns when it was marked. A column can be replaced without a write to any row. */
  shape: string;
  mark: RowVersions;
}

export interface SequenceState {
  readonly value: string;
  readonly called: boolean;
  readonly definition: string;
}

/** Plain data, by name. A table that is missing from `copies` was empty. */
export interface Baseline {
  readonly tables: readonly string[];
  readonly copies: Record<string, TableSnapshot>;
  readonly unpopulated: readonly string[];
  readonly sequences: Readonly<Record<string, SequenceState>>;
}

/** How a table's rows compare with a mark. */
export interface VersionCount {
  readonly rows: number;
  /** The rows that are no later than the mark, and the sum of their distances. */
  readonly old: number;
  readonly sum: number;
}

/**
 * One table holds all copies, as text. A copy in the table's own types would depend on them, and
 * 2,000 copies would double the cost of a build.
 */
export const storeOf = (scope: Scope): string => `${ident(scope.store)}.rows`;

export function shapeOf(columns: readonly Column[]): string {
  return columns.map(({ number, name, type }) => `${number} ${name} ${type}`).join();
}

/** SQL: the row `t` as an array of text. format() uses each type's output function, never a cast. */
export function cellsOf(columns: readonly string[]): string {
  const cells = columns.map(
    (name) => `CASE num_nulls(t.${name}) WHEN 0 THEN format('%s', t.${name}) END`,
  );
  return `ARRAY[${cells.join()}]::text[]`;
}

/** SQL: the age of a transaction, worked out once for a statement. */
export const ageOf = (xid: string): string => `(SELECT age('${xid}'::xid))`;

/** SQL: one row with the table's {@link VersionCount}. */
export function countVersions(table: Table, { xid }: RowVersions): string {
  const old = `FILTER (WHERE age(xmin) >= ${ageOf(xid)})`;
  return `SELECT count(*)::float8 AS rows, count(*) ${old}::float8 AS old,
    coalesce(sum(age(xmin)) ${old} - count(*) ${old} * ${ageOf(xid)}, 0)::float8 AS sum
    FROM ONLY ${table.name}`;
}

export const TAKE_XID = 'SELECT pg_current_xact_id()';

/** SQL: one row with the table's present {@link RowVersions} and count. Must follow {@link TAKE_XID}. */
export function readVersions(table: Table): string {
  return `SELECT ${table.oid}::oid AS marked, count(*)::float8 AS count,
    pg_current_xact_id()::xid::text AS xid, pg_snapshot_xmin(pg_current_snapshot())::xid::text AS settled,
    coalesce(sum(age(xmin)) - count(*) * age(pg_current_xact_id()::xid), 0)::float8 AS sum
    FROM ONLY ${table.name}`;
}

/** The rows of {@link readVersions} among a round trip's results, by table. */
export function versionsIn(
  results: readonly object[][],
): Map<number, { count: number; mark: RowVersions }> {
  const rows = results.flat() as (RowVersions & { marked?: number; count: number })[];
  return new Map(
    rows.flatMap(({ marked, count, ...mark }) => (marked ? [[marked, { count, mark }]] : [])),
  );
}

export function chunks<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, index) =>
    items.slice(index * size, (index + 1) * size),
  );
}

/** Tables to a transaction. Each takes a few slots of the server's lock table, which all suites share. */
export const TABLES_AT_ONCE = 100;
export const SEQUENCES_AT_ONCE = 500;
