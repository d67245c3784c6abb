import type { ClientBase } from 'pg';
import { DbContextError } from '../errors';

/** File paths by table name, such as `{ users: 'seeds/users.csv' }`. */
export type CsvTables = Record<string, string>;

export interface CsvOptions {
  readonly dateOrder?: 'DMY' | 'MDY' | 'YMD';
  readonly decimalMark?: '.' | ',';
  readonly delimiter?: string;
  readonly encoding?: string;
}

export async function loadCsv(
  _client: ClientBase,
  _tables: CsvTables,
  _options?: CsvOptions,
): Promise<void> {
  throw new DbContextError('SEED_FAILED', 'CSV seeds are not available yet.');
}
