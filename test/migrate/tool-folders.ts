// A folder for each tool, whose rows show the order, the transactions and the sessions that it ran in.
import type { Files } from '../support';

/** A step gets a "+" if it shares the transaction of the one before, and "!" while the setting lasts. */
export const START = `CREATE TABLE steps (id serial PRIMARY KEY, step text);
CREATE FUNCTION marked(name text) RETURNS text LANGUAGE sql RETURN concat(
  (SELECT CASE WHEN xmin = pg_current_xact_id()::xid THEN '+' END FROM steps ORDER BY id DESC LIMIT 1),
  name, nullif(current_setting('app.mark', true), ''));
`;

export const step = (name: string) => `INSERT INTO steps (step) VALUES (marked('${name}'));\n`;
const two = (name: string) => step(`${name}1`) + step(`${name}2`);

const FIRST = `${START}${two('a')}SET app.mark = '!';\n`;
/** These fail without a transaction. */
const UNLOCKED = `CREATE TEMPORARY TABLE passing ON COMMIT DROP AS SELECT 1 AS n;
CREATE TABLE copied AS TABLE passing;
${two('b')}`;
const SECOND = `LOCK TABLE steps;\n${UNLOCKED}`;
/** This fails inside one. */
const INDEX = 'CREATE INDEX CONCURRENTLY by_step ON steps (step);\n';
const UNDO = 'DROP TABLE steps CASCADE;\n';

const journal = (...tags: string[]) =>
  JSON.stringify({ entries: tags.map((tag, idx) => ({ idx, when: idx + 1, tag })) });
const goose = (sql: string, option = '') => `${option}-- +goose Up\n${sql}-- +goose Down\n${UNDO}`;
const dbmate = (sql: string, option = '') =>
  `-- migrate:up${option}\n${sql}-- migrate:down\n${UNDO}`;

export interface ToolFolder {
  /** Where the tool keeps its migrations in a project. */
  readonly dir: string;
  readonly files: Files;
  readonly steps: string;
}

export const TOOL_FOLDERS: Record<string, ToolFolder> = {
  Prisma: {
    dir: 'prisma/migrations',
    files: {
      '20250101000000_a/migration.sql': FIRST,
      '20250102_b/migration.sql': SECOND,
      '20250103_c/migration.sql': INDEX,
    },
    steps: 'a1 +a2 b1! +b2!',
  },
  Drizzle: {
    dir: 'drizzle',
    files: {
      'meta/_journal.json': journal('0001_a', '0000_b'),
      '0001_a.sql': FIRST,
      '0000_b.sql': SECOND.replaceAll(';\n', ';--> statement-breakpoint\n') + 'SELECT 1',
    },
    steps: 'a1 +a2 +b1! +b2!',
  },
  Diesel: {
    dir: 'migrations',
    files: {
      '20250101000000_a/up.sql': FIRST,
      '20250101000000_a/down.sql': UNDO,
      '2025-01-02-000000_b/up.sql': `${SECOND}SET search_path = nowhere;`,
      '2025-01-03-000000_c/up.sql': INDEX,
      '2025-01-03-000000_c/metadata.toml': 'run_in_transaction = false',
    },
    steps: 'a1 +a2 b1! +b2!',
  },
  goose: {
    dir: 'db',
    files: {
      '2_a.sql': goose(FIRST),
      '10_b.sql': goose(SECOND),
      '11_c.sql': goose(INDEX + two('c'), '-- +goose NO TRANSACTION\n'),
    },
    steps: 'a1 +a2 b1! +b2! c1! c2!',
  },
  'golang-migrate': {
    dir: 'migrations',
    files: {
      '2_a.up.sql': FIRST,
      '2_a.down.sql': UNDO,
      '10_b.up.sql': SECOND,
      '11_c.up.sql': INDEX,
    },
    steps: 'a1 +a2 b1! +b2!',
  },
  dbmate: {
    dir: 'db/migrations',
    files: {
      '10_a.sql': dbmate(FIRST),
      '2_b.sql': dbmate(SECOND),
      '3_c.sql': dbmate(INDEX, ' transaction:false'),
    },
    steps: 'a1 +a2 b1! +b2!',
  },
  Flyway: {
    dir: 'db/migration',
    files: {
      'V1_9__a.sql': FIRST,
      'V1.10__b.sql': `${SECOND}SET search_path = nowhere;`,
      'V2__c.sql': INDEX,
      'V3__d.sql': two('d'),
      'V3__d.sql.conf': 'executeInTransaction = false # For the index.',
      'R__e.sql': step('${flyway:filename}'),
    },
    steps: 'a1 +a2 b1! +b2! d1! d2! R__e.sql!',
  },
  Supabase: {
    dir: 'supabase/migrations',
    files: { '20250101000000_a.sql': FIRST, '20250102_b.sql': UNLOCKED },
    steps: 'a1 +a2 b1 +b2',
  },
  'postgres-shift': {
    dir: 'migrations',
    files: { '00001_a/index.sql': FIRST, '00002_b.sql': SECOND },
    steps: 'a1 +a2 +b1! +b2!',
  },
  'node-pg-migrate': {
    dir: 'migrations',
    files: {
      '2_a.sql': FIRST,
      '10_b.js': `exports.up = (pgm) => { pgm.sql(${JSON.stringify(SECOND)}) }`,
      '11_c.js': `exports.up = (pgm) => {
        pgm.noTransaction();
        for (const sql of ${JSON.stringify([INDEX, step('c1'), step('c2'), two('d')])}) pgm.sql(sql);
      }`,
    },
    steps: 'a1 +a2 b1! +b2! c1! c2! d1! +d2!',
  },
};

/** The files of a project that has this folder. */
export const projectWith = ({ dir, files }: ToolFolder): Files =>
  Object.fromEntries(Object.entries(files).map(([name, text]) => [`${dir}/${name}`, text]));
