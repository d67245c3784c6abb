// A million-row CSV seed against a bare COPY of the same file.
// Each load runs in a plain Node process that uses dist/, so that its memory is the load's own.
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

const ROWS = 1_000_000;
const ROUNDS = 3;

export interface CsvFigures {
  rows: number;
  oursMs: number;
  copyMs: number;
  peakRssMb: number;
}

interface Run {
  ms: number;
  rssMb: number;
  rows: number;
}

/** `clean` is a file as programs export it. `regional` needs every number and date respelled. */
type Spelling = 'clean' | 'regional';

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

function writeFile(path: string, spelling: Spelling): void {
  const delimiter = spelling === 'clean' ? ',' : ';';
  const line = (id: number): string => {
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

async function run(way: 'ours' | 'copy', path: string): Promise<Run> {
  const schema = `bench_csv_${randomBytes(6).toString('hex')}`;
  const { stdout } = await promisify(execFile)(process.execPath, ['-e', CHILD, way, path, schema], {
    cwd: join(__dirname, '..'),
    env: { ...process.env, NODE_OPTIONS: '' },
  });
  const result = JSON.parse(stdout) as Run;
  if (result.rows !== ROWS) throw new Error(`${way} loaded ${result.rows} rows, not ${ROWS}.`);
  return result;
}

function median(values: number[]): number {
  return [...values].sort((a, b) => a - b)[values.length >> 1]!;
}

/** Median times of interleaved runs, and our highest memory. COPY always gets the clean file. */
export async function benchCsv(spelling: Spelling = 'clean'): Promise<CsvFigures> {
  if (!process.env.TEST_DATABASE_URL) throw new Error('Set TEST_DATABASE_URL to a test server.');
  const dir = fs.mkdtempSync(join(tmpdir(), 'bench-csv-'));
  try {
    for (const each of new Set(['clean', spelling] as const)) writeFile(join(dir, each), each);
    const ours: Run[] = [];
    const copy: Run[] = [];
    for (let round = 0; round < ROUNDS; round++) {
      copy.push(await run('copy', join(dir, 'clean')));
      ours.push(await run('ours', join(dir, spelling)));
    }
    return {
      rows: ROWS,
      oursMs: median(ours.map(({ ms }) => ms)),
      copyMs: median(copy.map(({ ms }) => ms)),
      peakRssMb: Math.max(...ours.map(({ rssMb }) => rssMb)),
    };
  } finally {
    fs.rmSync(dir, { recursive: true, force: true });
  }
}
