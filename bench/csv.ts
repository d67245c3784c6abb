// A million-row CSV seed against a bare COPY of the same file.
// Each load runs in a plain Node process that uses dist/, so that its memory is the load's own.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { inChild, interleave, type Bench } from './measure';

const ROWS = 1_000_000;

// The schema lives only in the child's transaction, so even a killed run leaves nothing behind.
const CHILD = `
  const [way, path, schema] = process.argv.slice(1);
  const { Client } = require('pg');
  const loaders = {
    ours: (client) => require('./dist/seed/csv').loadCsv(client, { people: path }),
    copy: (client) => require('node:stream/promises').pipeline(
      require('node:fs').createReadStream(path),
      client.query(require('pg-copy-streams').from('COPY people FROM STDIN (FORMAT csv, HEADER)')),
    ),
  };
  (async () => {
    const client = new Client({ connectionString: process.env.TEST_DATABASE_URL });
    await client.connect();
    await client.query(\`BEGIN; CREATE SCHEMA \${schema}; SET LOCAL search_path = \${schema};
      CREATE TABLE people (id serial PRIMARY KEY, email text NOT NULL, name text,
                           balance numeric(12, 2), born date, seen_at timestamptz)\`);
    const start = performance.now();
    await loaders[way](client);
    const ms = performance.now() - start;
    const { rows } = await client.query('SELECT count(*)::int FROM people');
    await client.query('ROLLBACK');
    await client.end();
    const rssMb = process.resourceUsage().maxRSS / 1024;
    console.log(JSON.stringify({ ms, rssMb, rows: rows[0].count }));
  })();`;

/** `clean` is a file as programs export it. `regional` needs every number and date respelled. */
function writeFile(path: string, spelling: string): void {
  const delimiter = spelling === 'clean' ? ',' : ';';
  const line = (id: number) => {
    const [day, month] = [10 + (id % 18), `0${1 + (id % 9)}`];
    const amount = [id % 9999, 10 + (id % 90)];
    const spelled =
      spelling === 'clean'
        ? [amount.join('.'), `1990-${month}-${day}`]
        : [amount.join(','), `${day}.${month}.1990`];
    const seenAt = `2025-03-04 10:30:${10 + (id % 50)}+00`;
    return [id, `user${id}@example.com`, `"Doe, Zoë ${id}"`, ...spelled, seenAt].join(delimiter);
  };
  const header = ['id', 'email', 'name', 'balance', 'born', 'seen_at'];
  fs.writeFileSync(path, `${header.join(delimiter)}\n`);
  for (let start = 1; start <= ROWS; start += 10_000) {
    const lines = Array.from({ length: 10_000 }, (_, index) => line(start + index));
    fs.appendFileSync(path, `${lines.join('\n')}\n`);
  }
}

export async function csv({ dir }: Bench) {
  const peaks: Record<string, number> = {};
  const load = (name: string, way: string, spelling: string) => () => {
    const schema = `bench_csv_${randomBytes(6).toString('hex')}`;
    const { ms, rssMb, rows } = inChild<Record<string, number>>(CHILD, [
      way,
      join(dir, spelling),
      schema,
    ]);
    if (rows !== ROWS) throw new Error(`${way} loaded ${rows} rows, not ${ROWS}.`);
    peaks[name] = Math.max(peaks[name] ?? 0, rssMb);
    return ms;
  };
  for (const spelling of ['clean', 'regional']) writeFile(join(dir, spelling), spelling);
  const times = await interleave(3, {
    copy: load('copy', 'copy', 'clean'),
    clean: load('clean', 'ours', 'clean'),
    regional: load('regional', 'ours', 'regional'),
  });
  return { times, peaks };
}
