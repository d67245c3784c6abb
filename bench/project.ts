// The project for the measures within one process, in several sizes.
import fs from 'node:fs';
import { join } from 'node:path';

export interface Project {
  size: number;
  migrations: string;
  tables: string[];
  ddl: string;
}

export interface Queryable {
  query(text: string, values?: unknown[]): Promise<{ rows: Record<string, unknown>[] }>;
}

const TABLES_PER_MIGRATION = 5;

export const range = (count: number): number[] =>
  Array.from({ length: count }, (_, index) => index);

/** Each table has a serial key and a unique text. Four in five refer to the table before. */
const table = (n: number): string =>
  `CREATE TABLE t${n} (id serial PRIMARY KEY, name text UNIQUE, up int${n % 5 ? ` REFERENCES t${n - 1}` : ''});`;

export function project(dir: string, size: number): Project {
  const migrations = join(dir, `migrations-${size}`);
  if (!fs.existsSync(migrations)) {
    fs.mkdirSync(migrations);
    for (const file of range(size / TABLES_PER_MIGRATION)) {
      const tables = range(TABLES_PER_MIGRATION).map((n) => table(file * TABLES_PER_MIGRATION + n));
      fs.writeFileSync(join(migrations, `${1700000000000 + file}_tables.sql`), tables.join('\n'));
    }
  }
  return {
    size,
    migrations,
    tables: range(size).map((n) => `t${n}`),
    ddl: range(size).map(table).join('\n'),
  };
}

/** A test: writes a row to each of three tables, from `first` on. */
export async function write(db: Queryable, first = 0): Promise<void> {
  let up: unknown = null;
  for (const n of [first, first + 1, first + 2]) {
    const { rows } = await db.query(`INSERT INTO t${n} (name, up) VALUES ('a', $1) RETURNING id`, [
      up,
    ]);
    up = rows[0].id;
  }
}
