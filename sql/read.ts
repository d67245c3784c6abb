import { readFileSync } from 'node:fs';
import { join } from 'node:path';

export function readSql(name: string): string {
  return readFileSync(join(__dirname, `${name}.sql`), 'utf8');
}
