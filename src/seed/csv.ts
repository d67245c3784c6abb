import { resolve } from 'node:path';
import type { ClientBase } from 'pg';
import { DbContextError, wrap } from '../errors';
import { openText } from './csv/encoding';
import { findLayout } from './csv/layout';
import { checkOptions, type CsvOptions } from './csv/options';
import { plainCopyData } from './csv/plain';
import { rowCopyData, rowReader } from './csv/rows';
import { load } from './load';
import { seedError } from './seed-error';
import { isRecord, type Source } from './source';
import { findTable } from './tables';

export type { CsvOptions };

/** File paths by table name, such as `{ users: 'seeds/users.csv' }`. */
export type CsvTables = Record<string, string>;

async function toSource(
  client: ClientBase,
  key: string,
  path: string,
  options: CsvOptions,
): Promise<Source> {
  const label = `${key} from ${path}`;
  try {
    const file = await openText(resolve(path), label, options.encoding);
    const table = await findTable(client, key, label);
    const layout = await findLayout(file, table, options.delimiter);
    const batches = rowReader(file, layout, options);
    return {
      label,
      table,
      columns: layout.fields.filter((column) => column !== undefined),
      batches,
      copyData: async () => (await plainCopyData(file, layout, options)) ?? rowCopyData(batches()),
    };
  } catch (error) {
    throw wrap('SEED_FAILED', `Cannot seed ${label}`, error);
  }
}

/**
 * Streams the files into their tables in foreign-key order, and moves sequences past their ids.
 * Needs an open transaction, which the caller rolls back if this throws.
 */
export async function loadCsv(
  client: ClientBase,
  tables: CsvTables,
  options: CsvOptions = {},
): Promise<void> {
  checkOptions(options);
  if (!isRecord(tables)) {
    throw new DbContextError(
      'SEED_FAILED',
      "A CSV seed takes paths by table name, such as { users: 'seeds/users.csv' }.",
    );
  }
  const sources: Source[] = [];
  for (const [key, path] of Object.entries(tables)) {
    if (typeof path !== 'string') throw seedError({ label: key }, 'its path must be a string.');
    sources.push(await toSource(client, key, path, options));
  }
  await load(client, sources);
}
