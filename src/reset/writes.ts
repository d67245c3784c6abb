// The statements that bring one table back to its baseline.
import { ageOf, cellsOf, type TableSnapshot } from './baseline';
import type { Action, TableRules } from './table-rules';
import type { Table } from './structure';

/**
 * - `empty`: the baseline has no rows.
 * - `trim`: the baseline's rows are untouched, so only the others go.
 * - `patch`: rows are matched by primary key, and only those that differ are written.
 * - `reload`: all rows go, and the copy's are inserted.
 */
export type Write = { readonly table: Table; readonly details: TableRules } & (
  | { readonly method: 'empty' }
  | { readonly method: 'trim' | 'patch' | 'reload'; readonly copy: TableSnapshot }
);

export const ACTIONS: Record<Write['method'], readonly Action[]> = {
  empty: ['delete'],
  trim: ['select', 'delete'],
  patch: ['select', 'delete', 'update', 'insert'],
  reload: ['select', 'delete', 'insert'],
};

/** SQL: a column's value in the row `b` of the store. */
function cell(details: TableRules, copy: TableSnapshot, name: string): string {
  const type = details.columns.find((column) => column.name === name)?.type;
  return `b.cells[${copy.columns.indexOf(name) + 1}]::${type}`;
}

/** A column that is newer than the copy takes its default. */
export function insertCopy(
  store: string,
  table: Table,
  details: TableRules,
  copy: TableSnapshot,
): string {
  const { columns } = copy;
  const list = columns.length > 0 ? `(${columns.join()})` : '';
  return `INSERT INTO ${table.name} ${list} OVERRIDING SYSTEM VALUE
    SELECT ${columns.map((name) => cell(details, copy, name)).join()}
    FROM ${store} b WHERE b.copy = ${copy.id}`;
}

/** A change to a column that other keys refer to could cascade into rows that are right already. */
export function canPatch({ primaryKey, columns, keys }: TableRules): boolean {
  return (
    primaryKey.length > 0 &&
    keys.every(({ onPrimaryKey }) => onPrimaryKey) &&
    columns.every(({ name, identity }) => !identity || primaryKey.includes(name))
  );
}

/** Statements in the order that they must run in, to keep clear of unique constraints. */
export function stepsOf(store: string, write: Write): string[] {
  const from = `DELETE FROM ONLY ${write.table.name} t`;
  if (write.method === 'empty' || write.method === 'reload') return [from];
  const { table, details, copy } = write;
  if (write.method === 'trim') return [`${from} WHERE age(t.xmin) < ${ageOf(copy.mark.xid)}`];

  const { primaryKey } = details;
  const sameKey = primaryKey
    .map((name) => `t.${name} = ${cell(details, copy, name)}`)
    .join(' AND ');
  const suspect = `age(t.xmin) <= ${ageOf(copy.mark.settled)}`;
  const assignments = copy.columns
    .filter((name) => !primaryKey.includes(name))
    .map((name) => `${name} = ${cell(details, copy, name)}`);
  const update = `UPDATE ONLY ${table.name} t SET ${assignments.join()} FROM ${store} b
    WHERE b.copy = ${copy.id} AND ${sameKey} AND ${suspect} AND b.cells <> ${cellsOf(copy.columns)}`;
  return [
    `${from} WHERE ${suspect} AND NOT EXISTS (SELECT FROM ${store} b WHERE b.copy = ${copy.id} AND ${sameKey})`,
    ...(assignments.length > 0 ? [update] : []),
    `${insertCopy(store, table, details, copy)} AND NOT EXISTS (SELECT FROM ONLY ${table.name} t WHERE ${sameKey})`,
  ];
}

/**
 * Joins statements into one, so that foreign keys are checked after all of them. This is what lets
 * an ordinary owner restore tables that refer to each other. Each inner list keeps its order.
 */
export function asOne(lists: readonly (readonly string[])[]): string[] {
  const parts: string[] = [];
  for (const steps of lists) {
    for (const [index, step] of steps.entries()) {
      const after = index > 0 ? `AND (SELECT count(*) FROM w${parts.length - 1}) >= 0` : '';
      const awaited = index < steps.length - 1 ? 'RETURNING 1' : '';
      parts.push(`w${parts.length} AS (${step} ${after} ${awaited})`);
    }
  }
  return parts.length > 0 ? [`WITH ${parts.join()} SELECT`] : [];
}
