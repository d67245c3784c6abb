import { expect } from 'chai';
import { column, dataOf, leftovers, sql, useScratch } from '../support';

describe('on a server with default settings', () => {
  const scratch = useScratch();

  it('runs 32 suites in 8 processes beside staging tables of the same names', async function () {
    this.timeout(300_000);
    const schema = `CREATE TABLE users (id serial PRIMARY KEY, owner text);
      CREATE TABLE posts (id serial PRIMARY KEY, user_id int REFERENCES users, owner text)`;
    await sql(`${schema}; INSERT INTO users (owner) SELECT 'staging' FROM generate_series(1, 100);
      INSERT INTO posts (user_id) SELECT id FROM users`);
    scratch.defer(() => sql('DROP TABLE posts, users'));
    const staging = await dataOf({ schema: 'public' });
    const migrations = scratch.folder({
      '1_init.sql': `DROP TABLE IF EXISTS public.posts, users; ${schema}`,
    });

    const program = `
      const assert = require('node:assert');
      const contexts = await Promise.all([1, 2, 3, 4].map(() =>
        new DbContext({ migrations: ${JSON.stringify(migrations)}, timeout: 30000 }).build()));
      console.log('built');
      await require('node:events').once(process.stdin.resume(), 'end');
      await Promise.all(contexts.map(async (db) => {
        for (let test = 0; test < 10; test++) {
          await db.query('INSERT INTO users (owner) VALUES ($1)', [db.name]);
          await db.query('INSERT INTO posts (user_id, owner) VALUES (1, $1)', [db.name]);
          const { rows } = await db.query('SELECT id, owner FROM users UNION ALL SELECT id, owner FROM posts');
          assert.deepEqual(rows, [{ id: 1, owner: db.name }, { id: 1, owner: db.name }]);
          await db.reset();
        }
        await db.close();
      }));`;
    const workers = Array.from({ length: 8 }, () => scratch.node(program));
    await Promise.all(
      workers.map(({ child, done }) =>
        Promise.race([done, new Promise((go) => child.stdout!.once('data', go))]),
      ),
    );
    expect((await leftovers()).filter((name) => name.startsWith('role'))).to.have.length(32);
    for (const { child } of workers) child.stdin!.end();
    for (const { done } of workers) expect(await done).to.include({ code: 0, stderr: '' });
    expect(await dataOf({ schema: 'public' })).to.deep.equal(staging);
    expect(await leftovers({ connections: true })).to.deep.equal([]);
  });

  it('builds, resets and closes 2,000 tables', async function () {
    this.timeout(300_000);
    const each = (text: (n: number) => string) => Array.from({ length: 2000 }, (_, n) => text(n));
    const key = (n: number) => (n % 5 ? `REFERENCES t${n - (n % 5)}` : '');
    const db = await scratch.build(
      each(
        (n) => `CREATE TABLE t${n} (id serial PRIMARY KEY, name text UNIQUE, up int ${key(n)});
          ${n % 10 === 0 ? `INSERT INTO t${n} (name) VALUES ('base');` : ''}`,
      ).join('\n'),
    );
    const data = await dataOf({ schema: db.name });
    for (const write of each(
      (n) => `UPDATE t${n} SET name = 'x'; INSERT INTO t${n} (name, up) VALUES ('y', 1)`,
    )) {
      await db.query(write);
    }
    await db.reset();
    expect(await dataOf({ schema: db.name })).to.deep.equal(data);
    expect(await column(db, 'SELECT name FROM t1990')).to.deep.equal(['base']);
    await db.close();
    expect(await leftovers()).to.deep.equal([]);
  });
});
