import { join, relative } from 'node:path';
import { expect } from 'chai';
import { DbContext, migrate, seed } from '../../src';
import { copyIn, runScript } from '../../src/sql/script';
import {
  column as columnOf,
  failure,
  fixture,
  useScratch,
  writeFiles,
  type Files,
} from '../support';

describe('SQL files', () => {
  const scratch = useScratch();
  let dir: string;
  let context: DbContext;
  beforeEach(() => (dir = scratch.folder()));

  const write = (files: Files) => writeFiles(dir, files);
  const script = (sql: string | Buffer) => join(write({ 'script.sql': sql }), 'script.sql');
  const build = (paths: string | string[]) =>
    (context = scratch.context({ migrations: migrate.sql(paths) })).build();
  const column = (sql: string) => columnOf(context, sql);
  const tables = () =>
    column('SELECT tablename FROM pg_tables WHERE schemaname = current_schema ORDER BY 1');

  describe('a script', () => {
    const [up, down] = ['CREATE TABLE kept ();', 'DROP TABLE kept;'];
    const sections = {
      dbmate: `-- migrate:up transaction:false\n${up}\n-- migrate:down\n${down}`,
      goose: `-- +goose Up\n${up}\n-- +goose Down\n-- +goose StatementBegin\n${down}`,
      'sql-migrate': `-- +migrate Up\n${up}\n-- +migrate Down\n${down}`,
      'node-pg-migrate': `-- Up Migration\nCREATE TABLE kept ()\n-- Down Migration\n${down}`,
      tern: `${up}\n---- create above / drop below ----\n${down}`,
      'a file that starts with it': `-- Down Migration\n${down}\n-- Up Migration\n${up}`,
      'a file with bare marks': `-- Up\n${up}\n-- Down\n${down}`,
    };
    for (const [tool, sql] of Object.entries(sections)) {
      it(`skips the down section of ${tool}`, async () => {
        await build(script(sql));
        expect(await tables()).to.deep.equal(['kept']);
      });
    }

    it('takes no ordinary comment for a section', async () => {
      await build(script(`-- Down migration: none.\nSELECT 1;\n-- up\nSELECT 2;\n-- down\n${up}`));
      expect(await tables()).to.deep.equal(['kept']);
    });

    it('runs statements that refuse a transaction', async () => {
      await build(script('CREATE TABLE a (n int); CREATE INDEX CONCURRENTLY i ON a (n); VACUUM a'));
      expect(await column("SELECT 'i'::regclass::text")).to.deep.equal(['i']);
    });

    it('hands its target one whole statement at a time', async () => {
      const statements = [
        'CREATE TABLE "é;🌨" (begin int, atomic int, "end" text);',
        'CREATE RULE r AS ON DELETE TO "é;🌨" DO ALSO (SELECT 1; SELECT 2);',
        'CREATE OR REPLACE FUNCTION f() RETURNS int BEGIN /* ; */ ATOMIC\n' +
          '  SELECT 1 AS end; SELECT CASE WHEN true THEN 2 END;\nEND;',
        'CREATE PROCEDURE p() BEGIN ATOMIC END;',
        'BEGIN;',
        "DO $é$ BEGIN PERFORM $$;$$, ';'; END $é$;",
        `SELECT E'\\';', '\\', '\x1b;' /* /* ; */ ; */ -- ;\n;`,
        `SELECT E'a'\n${"'\\';\\xC3\\xA9'\n".repeat(200)};`,
        'END;',
        'SELECT 1',
      ];
      const path = script(`;; -- é\n${statements.join(' ')} -- The end; really.`);
      context = await scratch.context().build();
      const client = await context.pool.connect();
      const sent: string[] = [];
      const query = (sql: string) => (sent.push(sql), client.query(sql));
      await runScript(
        { query, copy: (sql, data) => copyIn(client, sql, data) },
        path,
        'SEED_FAILED',
      ).finally(() => client.release());
      expect(sent).to.deep.equal(statements);
    });

    it("ends a statement at Drizzle's breakpoint", async () => {
      await build(script('CREATE TABLE a ()\n--> statement-breakpoint\nCREATE TABLE b ()'));
      expect(await tables()).to.deep.equal(['a', 'b']);
    });

    it('keeps look-alikes inside strings and comments as data', async () => {
      const text = '\n\\connect a\nCOPY t FROM stdin;\n\\.\n-- migrate:down\n'.repeat(300);
      await build(
        script(
          `CREATE TABLE t (v text); /*${text}*/ INSERT INTO t VALUES ('${text}'), ($x$${text}$x$)`,
        ),
      );
      expect(await column('TABLE t')).to.deep.equal([text, text]);
    });

    it('copies rows that are not SQL, in hundreds of blocks', async () => {
      const rows = ["it's", '1abc ""', '/* $$;', '-- migrate:down'];
      const block = `COPY t FROM stdin; -- rows\n${rows.join('\n')}\n\\.\nCOPY t FROM stdin;\n\\.\n`;
      await build(
        script(
          `CREATE TABLE t (n serial, v text);\n${block.repeat(200)}`.replaceAll(
            't FROM',
            't (v) FROM',
          ),
        ),
      );
      expect(await column('SELECT v FROM t ORDER BY n')).to.deep.equal(
        Array(200).fill(rows).flat(),
      );
    });

    it('copies CSV up to the end of the file', async () => {
      await build(
        script('CREATE TABLE t (v text);\ncopy t\nfrom STDIN (format csv, header);\nv\n"a\nb"'),
      );
      expect(await column('TABLE t')).to.deep.equal(['a\nb']);
    });

    it("skips psql's harmless commands, and stops at \\q", async () => {
      const sql = [
        '\\restrict 1abc',
        '\\set ON_ERROR_STOP on',
        "\\echo it's starting",
        'CREATE TABLE a (',
        '  \\timing',
        '); \\echo done \\\\ CREATE TABLE b ();',
        '\\q',
        'CREATE TABLE c ();',
      ];
      await build(script(sql.join('\n')));
      expect(await tables()).to.deep.equal(['a', 'b']);
    });

    it('loads a script that makes its own database into the context', async () => {
      const sql = [
        '\\c postgres',
        'DROP DATABASE IF EXISTS app WITH (FORCE);',
        "CREATE DATABASE app ENCODING 'UTF8';",
        '\\c app;',
        'CREATE TABLE a (); SET search_path = nowhere;',
        `\\connect -reuse-previous=on "dbname='app'"`,
        'CREATE TABLE b ();',
      ];
      await build(script(sql.join('\n')));
      expect(await tables()).to.deep.equal(['a', 'b']);
    });

    it('includes files with \\ir and \\i', async () => {
      write({
        'parts/a.sql': "CREATE TABLE a ();\n\\ir 'b part.sql'",
        'parts/b part.sql': 'CREATE TABLE b ();',
        'c.sql': 'CREATE TABLE c ();',
      });
      const fromHere = relative('.', join(dir, 'c.sql')).replaceAll('\\', '/');
      await build(script(`\\ir parts/a.sql;\n\\i '${fromHere}'`));
      expect(await tables()).to.deep.equal(['a', 'b', 'c']);
    });

    const sample = "CREATE TABLE t AS SELECT 'é\n🌨' AS v;\nCOPY t FROM stdin;\nß\n\\.\n";
    const savings = {
      'a byte-order mark': `\uFEFF${sample}`,
      'spaces after the end of the rows': sample.replace('\\.', '\\.  '),
      CRLF: sample.replaceAll('\n', '\r\n'),
      'UTF-16': Buffer.from(`\uFEFF${sample}`, 'utf16le'),
      'the setting of its former encoding': `SET client_encoding = 'LATIN1';\n${sample}`,
    };
    for (const [what, content] of Object.entries(savings)) {
      it(`reads the same with ${what}`, async () => {
        await build(script(content));
        expect(await column('TABLE t')).to.deep.equal(['é\n🌨', 'ß']);
      });
    }

    it("loads pg_dump's output with its rows", async () => {
      await build(fixture('dump/dump.sql'));
      expect(await column('SELECT body FROM notes ORDER BY id')).to.deep.equal([
        'a\ttab, a\nnewline and a\r\nWindows one',
        'C:\\temp\\new and \\N',
        "SELECT * FROM public.users; -- it's $$ /* open",
        '\\.',
        '',
        null,
      ]);
    });
  });

  describe('an error', () => {
    const table = 'CREATE TABLE t (n int PRIMARY KEY, v text);\n';
    const manyRows = Array.from({ length: 50_000 }, (_, n) => `${n}\t${'x'.repeat(80)}\n`).join('');
    const DEFERRED =
      'CREATE TABLE d (n int PRIMARY KEY, up int REFERENCES d INITIALLY DEFERRED);\n' +
      'INSERT INTO d VALUES (1, 2);\nINSERT INTO d VALUES (2, 1);';
    const cases: [what: string, sql: string, line: number, text: string][] = [
      ['a failed statement', `${table}\n-- Again.\n${table}`, 4, 'already exists'],
      ['an unknown name', `SELECT '${'🌨'.repeat(20)}',\nnope,\n1`, 2, '"nope" does not exist'],
      ['a syntax error', `${table}CREATE TABLE u (\n  n int,\n);`, 4, 'syntax error'],
      ['an unclosed parenthesis', 'CREATE TABLE u (\nn int;\n\\connect a', 2, 'syntax error'],
      ['an unclosed string', `${table}SELECT\n'a;\n${table.repeat(500)}`, 3, 'unterminated'],
      ['an unclosed comment', `${table}\n/* a\n${table}`, 3, 'unterminated'],
      ['an empty name', `${table}SELECT 1,\n"";\n${table}`, 3, 'zero-length'],
      ['a late statement', `${table}${'SELECT 1;\n'.repeat(1000)}${table}`, 1002, 'already exists'],
      ['a key that fails at the commit', DEFERRED, 2, 'violates foreign key'],
      ['the first of two faults', 'SELECT 1 / 0;\n\\gexec', 1, 'division by zero'],
      ['a lock outside a transaction', `${table}LOCK t;`, 2, 'transaction blocks'],
      ['a dropped database with tables', `${table}DROP DATABASE a;`, 2, 'one database'],
      ['a second database', `\\c a\n${table}\\c a\n\\c b`, 4, 'one database'],
      ['a failed block', "\nDO $$ BEGIN\nRAISE 'no';\nEND $$", 2, 'line 2 at RAISE'],
      ['a bad value in COPY', `${table}COPY t FROM stdin;\n1\ta\nx\tb\n\\.`, 4, 'column n'],
      ['a bad row before many', `${table}COPY t FROM stdin;\n1\n${manyRows}`, 3, 'missing data'],
      ['a bad row after many', `${table}COPY t FROM stdin;\n${manyRows}7\ta`, 50_003, 'duplicate'],
      ['COPY into no table', '\nCOPY nope FROM stdin;\n1\n\\.', 2, 'does not exist'],
      ['SQL beside a COPY', `${table}COPY t FROM stdin; SELECT 1;\n\\.`, 2, 'must end its line'],
      ['a psql command', `${table}\\connect other`, 2, '\\connect is not supported'],
      ['a psql command after a query', '\nSELECT 1 \\gexec', 2, '\\gexec is not supported'],
      ['a psql command after a harmless one', '\\echo a \\! ls', 1, '\\! is not supported'],
      ['a psql variable', '\\set owner app', 1, '\\set is not supported'],
      ['a file that includes itself', '\n\\ir script.sql', 2, 'includes itself'],
      ['an archive of pg_dump', 'PGDMP\x01\x0e\x00', 1, '--format=plain'],
    ];
    for (const [what, sql, line, text] of cases) {
      it(`gives the file and line of ${what}`, async () => {
        const path = script(sql);
        const error = await failure('MIGRATION_FAILED', () => build(path));
        expect(error.message).to.include(`${path}:${line}: `).and.include(text);
        expect(error.message.length).to.be.below(3000);
      });
    }

    it('names the included file that failed', async () => {
      write({ 'part.sql': '\n\nSELECT 1 / 0' });
      const error = await failure('MIGRATION_FAILED', () => build(script('\\ir part.sql')));
      expect(error.message).to.include(`${join(dir, 'part.sql')}:3: division by zero`);
    });

    it("has the code of a seed, and PostgreSQL's error as its cause", async () => {
      context = scratch.context({ seed: seed.sqlfile(script('SELECT 1 / 0')) });
      const error = await failure('SEED_FAILED', () => context.build());
      expect(error.cause).to.have.property('code', '22012');
    });

    it('keeps a more exact code, and adds the place', async () => {
      const path = script('\nCREATE EXTENSION no_such_thing;');
      const error = await failure('EXTENSION_FAILED', () => build(path));
      expect(error.message).to.include(`${path}:2: `);
    });
  });
});
