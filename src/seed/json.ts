import type { ClientBase } from 'pg';
import { DbContextError, wrap } from '../errors';
import { encode } from './json-values';
import { load } from './load';
import { seedError } from './seed-error';
import { isRecord, type Row, type Source } from './source';
import { findTable, whyNotWritable, type Column, type Table } from './tables';

/** Rows by table name, such as `{ users: [{ id: 1, name: 'Ada' }] }`. */
export type JsonTables = Record<string, readonly object[]>;

/** The columns that at least one row fills. */
function columnsOf(label: string, table: Table, objects: readonly unknown[]): Column[] {
  const used = new Map<string, Column>();
  for (const [index, object] of objects.entries()) {
    if (!isRecord(object)) {
      throw seedError({ label, row: index + 1 }, 'a row must be an object, such as { id: 1 }.');
    }
    for (const [name, value] of Object.entries(object)) {
      if (value === undefined || used.has(name)) continue;
      const column = table.columns.find((candidate) => candidate.name === name);
      if (!column || column.generated) {
        throw seedError({ label, row: index + 1, columns: [name] }, whyNotWritable(table, column));
      }
      used.set(name, column);
    }
  }
  // A list of rows needs a column, even when every row takes every default.
  return used.size > 0 ? [...used.values()] : table.columns.slice(0, 1);
}

function toSource(label: string, table: Table, objects: readonly object[]): Source {
  const columns = columnsOf(label, table, objects);
  const rows = objects.map((object, index): Row => {
    const values = columns.map((column) => {
      if (!Object.hasOwn(object, column.name)) return undefined;
      try {
        return encode((object as Record<string, unknown>)[column.name], column);
      } catch (error) {
        throw seedError({ label, row: index + 1, columns: [column.name] }, error);
      }
    });
    return { number: index + 1, values };
  });
  return { label, table, columns, batches: () => [rows] };
}

/**
 * Inserts the rows in foreign-key order, and moves sequences past their ids.
 * Needs an open transaction, which the caller rolls back if this throws.
 */
export async function loadJson(client: ClientBase, tables: JsonTables): Promise<void> {
  if (!isRecord(tables)) {
    throw new DbContextError(
      'SEED_FAILED',
      'A JSON seed takes rows by table name, such as { users: [{ id: 1 }] }.',
    );
  }
  const sources: Source[] = [];
  for (const [key, objects] of Object.entries(tables)) {
    if (!Array.isArray(objects)) throw seedError({ label: key }, 'its rows must be an array.');
    try {
      sources.push(toSource(key, await findTable(client, key), objects));
    } catch (error) {
      throw wrap('SEED_FAILED', `Cannot seed ${key}`, error);
    }
  }
  await load(client, sources);
}
