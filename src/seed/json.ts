import type { ClientBase } from 'pg';
import { DbContextError } from '../errors';

/** Rows by table name, such as `{ users: [{ id: 1 }] }`. */
export type JsonTables = Record<string, readonly object[]>;

export async function loadJson(_client: ClientBase, _tables: JsonTables): Promise<void> {
  throw new DbContextError('SEED_FAILED', 'JSON seeds are not available yet.');
}
