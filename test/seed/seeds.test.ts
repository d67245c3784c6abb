import { expect } from 'chai';
import { Result, types } from 'pg';
import { DbContext, seed } from '../../src';
import { column, creatorUrl, failure, fixture, leftovers, useScratch } from '../support';

const SCHEMA = `
  CREATE TABLE users (id serial PRIMARY KEY, name text NOT NULL DEFAULT 'anon' UNIQUE, boss int REFERENCES users);
  CREATE TABLE posts (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, user_id int NOT NULL REFERENCES users, stars int CHECK (stars < 6))`;

describe('seeds', () => {
  afterEach(() => DbContext.closeAll());
  const scratch = useScratch();

  it("do not depend on pg's global type parsers, or on the keys of its results", async () => {
    for (const oid of [types.builtins.BOOL, types.builtins.TEXT, types.builtins.JSON]) {
      scratch.defer(types.setTypeParser.bind(null, oid, 'text', types.getTypeParser(oid)));
      types.setTypeParser(oid, (value) => ({ value }));
    }
    const prototype = Result.prototype as any;
    const { addFields } = prototype;
    const dir = scratch.folder({ 'posts.csv': 'id,user_id\n7,3\n' });
    const db = await scratch.build(SCHEMA, {
      seed: seed.fn(async ({ pg }) => {
        prototype.addFields = function (fields: { name: string }[]) {
          addFields.call(
            this,
            fields.map((field) => ({ ...field, name: field.name.toUpperCase() })),
          );
        };
        const both = async () => {
          await pg.loadJson({ users: [{ id: 3 }] });
          await pg.loadCsv({ posts: `${dir}/posts.csv` });
        };
        await both().finally(() => (prototype.addFields = addFields));
      }),
    });
    expect(await column(db, 'INSERT INTO posts (user_id) VALUES (3) RETURNING id::int')).to.eql([
      8,
    ]);
  });

  it('in SQL may start by creating a database, and name the line that fails', async () => {
    const rows = Array.from({ length: 500 }, (_, n) => `INSERT INTO users (name) VALUES ('${n}');`);
    const text = ['DROP DATABASE IF EXISTS shop;', 'CREATE DATABASE shop;', '\\c shop', ...rows];
    const dir = scratch.folder({ 'a.sql': text.join('\n') });
    const db = await scratch.build(SCHEMA, { seed: seed.sqlfile(dir) });
    expect(await column(db, 'SELECT count(*)::int FROM users')).to.deep.equal([500]);
    const client = await db.client();
    expect((await failure('SEED_FAILED', client.loadSql(dir))).message).to.include('a.sql:4:');
  });

  for (const isolation of ['schema', 'database'] as const) {
    it(`of every kind become the baseline, with ${isolation} isolation`, async () => {
      const dir = scratch.folder({
        'a.sql': "INSERT INTO public.users (name) VALUES ('sql')",
        'users.csv': 'id,name\n20,csv\n',
      });
      const db = await scratch.build(SCHEMA, {
        isolation,
        connection: creatorUrl(),
        seed: [
          seed.sqlfile(`${dir}/a.sql`),
          seed.compose([
            seed.json({ users: [{ id: 10, name: 'json' }] }),
            seed.csv({ users: `${dir}/users.csv` }),
          ]),
          seed.fn(({ pg }) => pg.one("INSERT INTO users (name) VALUES ('fn') RETURNING id")),
          seed.sqitch(fixture('sqitch')),
        ],
      });
      await db.query('DELETE FROM users');
      await db.reset();
      await db.query('INSERT INTO users DEFAULT VALUES');
      const rows = await column(db, 'SELECT id || name FROM users ORDER BY id');
      expect(rows).to.deep.equal(['1sql', '10json', '20csv', '21fn', '22anon']);
      expect(await column(db, "SELECT to_regclass('loans') IS NOT NULL")).to.deep.equal([true]);
    });
  }

  it('load in foreign-key order, and move sequences past their ids', async () => {
    const users = [{ id: 1, name: 'a', boss: 7 }, { id: 7 }];
    const db = await scratch.build(SCHEMA, {
      seed: seed.json({ posts: [{ id: 40, user_id: 7 }], users }),
    });
    expect(await column(db, 'SELECT name FROM users ORDER BY id')).to.deep.equal(['a', 'anon']);
    expect(await column(db, 'INSERT INTO posts (user_id) VALUES (1) RETURNING id')).to.deep.equal([
      '41',
    ]);
  });

  it('load tables that refer to each other', async () => {
    const dir = scratch.folder({ 'a.csv': 'id,b\n1,1\n', 'b.csv': 'id,a\n1,1\n' });
    const circle = `CREATE TABLE a (id int PRIMARY KEY, b int NOT NULL);
      CREATE TABLE b (id int PRIMARY KEY, a int NOT NULL REFERENCES a); ALTER TABLE a ADD FOREIGN KEY (b) REFERENCES b`;
    for (const one of [
      seed.json({ a: [{ id: 1, b: 1 }], b: [{ id: 1, a: 1 }] }),
      seed.csv({ a: `${dir}/a.csv`, b: `${dir}/b.csv` }),
    ]) {
      expect(
        await column(await scratch.build(circle, { seed: one }), 'SELECT count(*) FROM a, b'),
      ).to.deep.equal(['1']);
    }
  });

  it('keep JSON values intact', async () => {
    const row = {
      list: ['a,b', null, '"{}\\'],
      grid: [
        [1, 2],
        [3, 4],
      ],
      doc: [{ a: null }, 1],
      word: 'just "text"',
      at: new Date('2025-03-04T05:06:07.089Z'),
      big: 9007199254740993n,
      bytes: Buffer.from([0, 92, 255]),
      text: "tab\t'quote'\n\\N",
      nothing: null,
    };
    const db = await scratch.build(
      `CREATE TABLE "Odd Name" (list text[], grid int[], doc jsonb, word json, at timestamptz, big bigint,
         bytes bytea, text text, nothing text DEFAULT 'default', missing text DEFAULT 'default')`,
      { seed: seed.json({ 'Odd Name': [row] }) },
    );
    const { rows } = await db.query('TABLE "Odd Name"');
    expect(rows).to.deep.equal([{ ...row, big: '9007199254740993', missing: 'default' }]);
  });

  it('load more JSON rows than one statement has parameters', async () => {
    const users = Array.from({ length: 40_000 }, (_, n) => ({ id: n + 1, name: `u${n}` }));
    const db = await scratch.build(SCHEMA, { seed: seed.json({ users }) });
    expect(await column(db, 'SELECT count(*)::int FROM users')).to.deep.equal([40_000]);
  });

  const csv = (table: string, text: string) =>
    seed.csv({ [table]: `${scratch.folder({ 'data.csv': text })}/data.csv` });
  const errors: [string, () => any, RegExp][] = [
    ['an unknown table', () => seed.json({ usres: [{}] }), /usres/],
    [
      'an unknown key',
      () => seed.json({ users: [{}, { nmae: 'a' }] }),
      /users, row 2, column "nmae"/,
    ],
    [
      'a wrong type',
      () => seed.json({ users: [{ id: 1 }, { id: 'x', name: 'b' }] }),
      /users, row 2, column "id"/,
    ],
    [
      'a duplicate',
      () => seed.json({ users: [{ name: 'a' }, { name: 'a' }] }),
      /users, row 2, column "name"/,
    ],
    [
      'a missing parent',
      () => seed.json({ posts: [{ user_id: 5 }] }),
      /posts, row 1, column "user_id"/,
    ],
    [
      'a wrong type in CSV',
      () => csv('users', 'id,name\n1,a\n\nx,b\n'),
      /data\.csv, row 4, column "id"/,
    ],
    [
      'a null in CSV',
      () => csv('posts', 'user_id,stars\n,1\n'),
      /data\.csv, row 2, column "user_id"/,
    ],
    [
      'a check in CSV',
      () => csv('posts', 'user_id,stars\n1,9\n'),
      /data\.csv, row 2, column "stars"/,
    ],
    [
      'a missing parent in CSV',
      () => csv('users', 'name,boss\na,\nb,99\n'),
      /data\.csv, row 3, column "boss"/,
    ],
    [
      'an unknown heading',
      () => csv('users', 'id,name,age\n1,a,2\n'),
      /data\.csv, row 1, column "age"/,
    ],
    ['a long row', () => csv('users', 'id,name\n1,a\n2,b,c\n'), /data\.csv, row 3/],
    ['an open quote', () => csv('users', 'id,name\n1,"a\n2,b\n'), /data\.csv, row 2/],
    [
      'bad SQL',
      () => seed.sqlfile(scratch.folder({ 's.sql': 'SELECT 1;\nSELECT nope' })),
      /s\.sql:2/,
    ],
    [
      'a throwing function',
      () => seed.fn(() => Promise.reject(new Error('mine'))),
      /Seed 1 of 1 failed: mine/,
    ],
    ['an open transaction', () => seed.fn(({ pg }) => pg.begin()), /left its transaction open/],
  ];
  for (const [what, make, place] of errors) {
    it(`fail the build at ${what}, and leave nothing`, async () => {
      expect(
        (await failure('SEED_FAILED', scratch.build(SCHEMA, { seed: make() }))).message,
      ).to.match(place);
      expect(await leftovers()).to.deep.equal([]);
    });
  }

  it('name a missing file', async () => {
    for (const one of [seed.csv({ users: 'absent.csv' }), seed.sqlfile('absent.sql')]) {
      expect(
        (await failure('FILE_NOT_FOUND', scratch.build(SCHEMA, { seed: one }))).message,
      ).to.include('absent');
    }
  });
});
