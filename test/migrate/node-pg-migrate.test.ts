import fs from 'node:fs';
import { connect } from 'node:net';
import { expect } from 'chai';
import { migrate, type DbContextOptions } from '../../src';
import { adminUrl, changed, column, failure, fixture, useScratch, type Files } from '../support';

describe('a node-pg-migrate folder', () => {
  const scratch = useScratch();
  const build = (files: Files, options = {}) =>
    scratch.context({ migrations: { dir: scratch.folder(files), ...options } }).build();

  for (const singleTransaction of [false, true]) {
    it(`can start with a dump, with singleTransaction: ${singleTransaction}`, async () => {
      const files = {
        '1_baseline.sql': fs.readFileSync(fixture('dump/dump.sql')),
        '2_next.sql':
          "CREATE TABLE next AS SELECT count(*)::int, current_setting('row_security') FROM notes",
      };
      const db = await build(files, { singleTransaction });
      expect((await db.query('TABLE next')).rows).to.deep.equal([
        { count: 6, current_setting: 'on' },
      ]);
    });

    it(`names the file and line that failed, with singleTransaction: ${singleTransaction}`, async () => {
      const files = {
        '1_a.sql':
          '-- A note.\n-- Up Migration\nCREATE TABLE t ();\n\nCREATE TABLE t ()\n-- Down Migration',
        '2_b.js': "exports.up = () => { throw new Error('later') }",
      };
      const { message } = await failure('MIGRATION_FAILED', build(files, { singleTransaction }));
      expect(message).to.match(/^\S+1_a\.sql:5: relation "t" already exists$/);
    });

    it(`gives pgm.db the earlier files' rows, with singleTransaction: ${singleTransaction}`, async () => {
      const files = {
        '1_a.sql': 'CREATE TABLE t AS SELECT 1 AS n',
        '2_b.js': `exports.up = async (pgm) => {
          const [{ n }] = await pgm.db.select({ __proto__: { text: 'SELECT n + $1 AS n FROM t' } }, [1]);
          pgm.sql('INSERT INTO t VALUES (' + n + ')');
        }`,
      };
      const db = await build(files, { singleTransaction });
      expect(await column(db, 'TABLE t')).to.deep.equal([1, 2]);
    });
  }

  it("lets a migration catch the server's own error", async () => {
    const db = await build({
      '1_a.js': `exports.up = (pgm) => pgm.db.query('SELECT 1 / 0')
        .catch(({ code }) => pgm.sql("CREATE TABLE t AS SELECT '" + code + "' AS code"))`,
    });
    expect(await column(db, 'TABLE t')).to.deep.equal(['22012']);
  });

  it('fails, and does not hang, at a COPY that has no rows to read', async () => {
    const files = { '1_a.sql': 'CREATE TABLE t (n int);\nCOPY t FROM stdin;' };
    expect((await failure('MIGRATION_FAILED', build(files))).message).to.include('1_a.sql:2: ');
  });

  it('leaves out a package.json, a README and type declarations', async () => {
    const stray = { 'package.json': '{}', 'README.md': '# Hi', '1_a.d.ts': '', '1_a.js.map': '{}' };
    const db = await build({ ...stray, '1_a.js': 'exports.up = () => {}' });
    expect(await column(db, 'SELECT name FROM pgmigrations')).to.deep.equal(['1_a']);
  });

  it('names the option that leaves out any other file', async () => {
    const { message } = await failure('MIGRATION_FAILED', build({ 'helpers.js': '' }));
    expect(message).to.include('helpers.js').and.include('ignorePattern');
  });
});

describe('a cold build', () => {
  const scratch = useScratch();

  /** Counts the times that a client speaks after the server has. */
  async function roundTrips(migrations: DbContextOptions['migrations']) {
    let count = 0;
    const port = await scratch.listen((client) => {
      const server = connect(Number(new URL(adminUrl()).port), '127.0.0.1');
      let answered = true;
      client.on('data', () => ((count += Number(answered)), (answered = false)));
      server.on('data', () => (answered = true)).on('error', () => undefined);
      client.on('close', () => server.destroy());
      client.pipe(server).pipe(client);
    });
    const connection = changed(adminUrl(), { port: String(port) });
    const db = await scratch.context({ connection, migrations }).build();
    const built = count;
    await db.close();
    return built;
  }

  it('of 50 files takes at most 120 round trips', async () => {
    const file = (n: number) => [
      `${1000 + n}_t.sql`,
      `CREATE TABLE t${n} (id serial PRIMARY KEY, name text); CREATE INDEX ON t${n} (name);
       ALTER TABLE t${n} ADD note text; INSERT INTO t${n} (name) VALUES ('a');`,
    ];
    const dir = scratch.folder(Object.fromEntries(Array.from({ length: 50 }, (_, n) => file(n))));
    expect(await roundTrips(dir)).to.be.within(50, 120);
    expect(await roundTrips(migrate.sql(dir))).to.be.within(10, 120);
  });
});
