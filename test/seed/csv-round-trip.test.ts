// Random tables, written by COPY and loaded again. PROPERTY_SEEDS=500 searches further.
import { createHash } from 'node:crypto';
import { text as readAll } from 'node:stream/consumers';
import { expect } from 'chai';
import { escapeIdentifier } from 'pg';
import { to as copyTo } from 'pg-copy-streams';
import { useDbContext, type TestClient } from '../../src';
import { column, useScratch } from '../support';

const SEEDS = Number(process.env.PROPERTY_SEEDS ?? 40);

const SPACES = ['', ' ', '  a ', '\t', '\u00a0', '\uFEFF', '\n', '\r', '\r\n'];
const MARKS = ['"', '""', '5" disk', '"a"b', ',', ', ', ';', '|', '\\.', '\\N', '\\'];
const WORDS = ['NULL', 'sep=;', 'id', 'name', '1,5', '03/04/2025', '=1+1', 'Zoë 😀'];
const LABELS = ['', ' ', ' a', 'a', 'b,c'];

/** For each type, values in its own notation. */
const VALUES: Record<string, string[]> = {
  text: [...SPACES, ...MARKS, ...WORDS],
  'varchar(9)': [...SPACES, ...MARKS],
  'char(3)': ['', 'a', ' a'],
  '"char"': ['', ' ', ','],
  name: SPACES,
  short_text: SPACES,
  mood: LABELS,
  xml: ['', ' ', ' <a b="c"/> ', ' x '],
  json: [' 1 ', '""', ' {"a":  [1, "b"]}\n', 'null'],
  jsonb: ['""', '" "', '{"a": 1.10}', 'null'],
  bytea: ['', '\\x00ff', ' '],
  bool: ['t', 'f'],
  int2: ['0', '-32768', '1234'],
  int8: ['9223372036854775807', '-1'],
  numeric: ['1.234', '1234.500', '-0.001', 'NaN', '123456789012345678901234567890.1'],
  float8: ['1.234', '-0', '1.234e-05', '1e+300', 'Infinity', '-Infinity', 'NaN'],
  money: ['1.23', '-1234567.89', '1000'],
  date: ['2025-03-04', '0044-03-15 BC', '12345-01-02', 'infinity', '-infinity'],
  timestamp: ['2025-03-04 05:06:07.123456', '0001-01-01 00:00 BC', 'infinity'],
  timestamptz: ['2025-03-04 05:06:07+02', '1800-01-01 00:00+00', '0100-01-01 12:00+00 BC'],
  timetz: ['24:00+00', '05:06:07.5-03:30'],
  interval: ['0', '-1 year 2 days -03:04:05.6'],
  uuid: ['00000000-0000-0000-0000-00000000000a'],
  inet: ['::1', '10.0.0.0/8'],
  varbit: ['', '0101'],
  tsvector: ['', "'a b':1 c"],
  point: ['(1.234,-2)'],
  int4range: ['empty', '[1,)'],
  'text[]': ['{}', '{""," ",NULL,"NULL"}', '{{"a,b"},{"\\""}}', '[0:0]={a}'],
  'mood[]': ['{""," a"}'],
  'numeric[]': ['{1,234}'],
  pair: ['(,)', '(" ",1)', '("",)'],
};
const NAMES = ['id', 'name', 'Name', ' name', 'a,b', 'a;b', 'say "x"', ' ', 'sep=;', 'x\ny', '1'];

function picker(seed: number) {
  let count = 0;
  return <T>(items: readonly T[]) =>
    items[createHash('md5').update(`${seed} ${count++}`).digest().readUInt32BE() % items.length]!;
}

describe('a CSV file that COPY wrote', () => {
  const scratch = useScratch();
  const db = useDbContext({
    migrations: ({ pool }) =>
      pool.query(`CREATE TYPE mood AS ENUM (${LABELS.map((label) => `'${label}'`)});
        CREATE DOMAIN short_text AS varchar(9); CREATE TYPE pair AS (a text, b int)`),
  });
  let client: TestClient;
  let types: string[];
  before(async () => {
    client = await db.client();
    // Some builds of PostgreSQL have no XML.
    const hasXml = await client.query("SELECT 'x'::xml").then(Boolean, () => false);
    types = Object.keys(VALUES).filter((type) => hasXml || type !== 'xml');
  });
  afterEach(() => client.query('DROP TABLE written, loaded'));

  async function roundTrip(columns: string[], rows: (string | null)[][], mode: string) {
    await client.query(`CREATE TABLE written (${columns}); CREATE TABLE loaded (LIKE written)`);
    for (const row of rows) {
      await client.query(`INSERT INTO written VALUES (${row.map((_, at) => `$${at + 1}`)})`, row);
    }
    // Under a policy the rows are loaded by INSERT, and otherwise by COPY.
    if (mode === 'policy') {
      await client.query(`ALTER TABLE loaded ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
        CREATE POLICY open ON loaded USING (true)`);
    }
    const writer = await db.pool.connect();
    const quoting = mode === 'all quoted' ? ', FORCE_QUOTE *' : '';
    await writer.query("SET timezone = 'Asia/Kolkata'");
    const file = await readAll(
      writer.query(copyTo(`COPY written TO STDOUT (FORMAT csv, HEADER${quoting})`)),
    ).finally(() => writer.release());

    const hasNullRow = rows.some((row) => row.every((value) => value === null));
    const path = `${scratch.folder({ 'rows.csv': file })}/rows.csv`;
    await client.loadCsv({ loaded: path }, hasNullRow ? { blankRows: 'keep' } : {});
    const rowsOf = (table: string) => column(client, `SELECT (t.*)::text FROM ${table} t`);
    expect(await rowsOf('loaded'), JSON.stringify(file)).to.deep.equal(await rowsOf('written'));
  }

  it('loads back each value of each type, alone in its row', async () => {
    for (const [index, type] of types.entries()) {
      if (index > 0) await client.query('DROP TABLE written, loaded');
      const rows = VALUES[type]!.map((value) => [value]);
      await roundTrip([`v ${type}`], rows, 'plain');
    }
  });

  for (let seed = 1; seed <= SEEDS; seed++) {
    it(`loads back value for value, from seed ${seed}`, async () => {
      const pick = picker(seed);
      const names = [...new Set(Array.from({ length: pick([1, 2, 3, 8]) }, () => pick(NAMES)))];
      const chosen = names.map(() => pick(['text', pick(types), pick(types)]));
      const rows = Array.from({ length: pick([1, 2, 12]) }, () =>
        chosen.map((type) => pick([null, ...Array(3).fill(pick(VALUES[type]!))])),
      );
      const columns = names.map((name, at) => `${escapeIdentifier(name)} ${chosen[at]}`);
      await roundTrip(columns, rows, pick(['plain', 'plain', 'all quoted', 'policy']));
    });
  }
});
