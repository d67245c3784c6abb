import { expect } from 'chai';
import { Pool } from 'pg';
import { DbContext, migrate, seed } from '../../src';
import {
  changed,
  column,
  creatorUrl,
  dataOf,
  failure,
  fixture,
  leftovers,
  queryAt,
  sqlstate,
  useScratch,
} from '../support';

describe("isolation: 'database'", () => {
  afterEach(() => DbContext.closeAll());
  const scratch = useScratch();
  const build = (more = {}) =>
    scratch
      .context({
        connection: creatorUrl(),
        isolation: 'database',
        migrations: fixture('schemas'),
        ...more,
      })
      .build();

  for (const reuse of [undefined, false]) {
    it(`gives each of 8 suites a database, and resets all its schemas${reuse === false ? ', with no template' : ''}`, async () => {
      const pool = new Pool();
      const rest = [1, 2, 3, 4, 5, 6, 7].map((index) => build({ reuse, timeout: 30_000 + index }));
      const [db, other] = await Promise.all([build({ reuse, pools: [pool] }), ...rest]);
      expect(await column(pool, 'SELECT current_database()')).to.deep.equal([db.name]);
      const state = () =>
        Promise.all(['public', 'billing'].map((schema) => dataOf({ database: db.name, schema })));
      const baseline = await state();
      await pool.query(
        "UPDATE public.users SET email = 'x'; INSERT INTO billing.invoices (user_id) VALUES (1)",
      );
      expect(await column(other!, "SELECT email = 'ADA@example.com' FROM users")).to.deep.equal([
        true,
      ]);
      await db.reset();
      expect(await state()).to.deep.equal(baseline);
      await DbContext.closeAll();
      expect(await leftovers({ connections: true })).to.deep.equal([]);
    });
  }

  it('migrates once for a run, and seeds each suite', async () => {
    let runs = 0;
    const migrations = ({ pool }) => pool.query(`CREATE TABLE t (v int); -- ${++runs}`);
    const all = await Promise.all(
      [1, 2, 3].map((v) =>
        build({ migrations, seed: seed.json({ t: [{ v }] }), timeout: 30_000 + v }),
      ),
    );
    expect(runs).to.equal(1);
    expect(await Promise.all(all.map((db) => column(db, 'TABLE t')))).to.deep.equal([
      [1],
      [2],
      [3],
    ]);
  });

  it("keeps a suite out of another's database", async () => {
    const [a, b] = await Promise.all([build(), build()]);
    const url = changed(a.url, { pathname: b.name });
    expect(await sqlstate(queryAt(url, 'SELECT 1'))).to.equal('42501');
  });

  it('resets a schema that a test has created', async () => {
    const db = await build();
    await db.reset();
    await db.query('CREATE SCHEMA later; CREATE TABLE later.t AS SELECT 1');
    await db.reset();
    expect(await column(db, 'TABLE later.t')).to.deep.equal([]);
  });

  it('gives clones the roles, default privileges and settings of the migrations', async () => {
    const migrations =
      scratch.script(`CREATE ROLE clone_reader; ALTER DATABASE app SET timezone = 'Asia/Tokyo';
      ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO clone_reader`);
    const db = await build({ migrations });
    const client = await db.client();
    await client.query('CREATE TABLE t AS SELECT current_setting($$timezone$$)');
    client.setContext({ role: 'clone_reader' });
    expect(await column(client, 'TABLE t')).to.deep.equal(['Asia/Tokyo']);
  });

  it('loads pg_dump output and resets it', async () => {
    const db = await build({ migrations: migrate.sql(fixture('dump/dump.sql')) });
    const where = { database: db.name, schema: 'public' };
    const baseline = await dataOf(where);
    const tables = await column(
      db,
      "SELECT quote_ident(tablename) FROM pg_tables WHERE schemaname = 'public'",
    );
    await db.query(`TRUNCATE ${tables}`);
    await db.reset();
    expect(await dataOf(where)).to.deep.equal(baseline);
  });

  it('leaves nothing after a failed migration, or a suite with open connections', async () => {
    await failure(
      'MIGRATION_FAILED',
      build({ migrations: scratch.script('CREATE SCHEMA s; SELECT 1 / 0') }),
    );
    expect(await leftovers()).to.deep.equal([]);
    const db = await build({ reuse: false });
    await (await db.pool.connect()).query('BEGIN; LOCK users');
    await db.close();
    expect(await leftovers()).to.deep.equal([]);
  });
});
