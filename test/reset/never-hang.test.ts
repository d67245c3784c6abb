import { expect } from 'chai';
import { Client, Pool } from 'pg';
import {
  column,
  creatorUrl,
  failure,
  leftovers,
  printed,
  sleep,
  superUrl,
  until,
  useScratch,
} from '../support';

const T = 'CREATE TABLE t (v int)';

describe('nothing hangs', () => {
  const scratch = useScratch();
  const outsider = async (url = superUrl()) => {
    const client = new Client(url).on('error', () => undefined);
    await client.connect();
    scratch.defer(() => client.end());
    return client;
  };

  for (const left of ['INSERT INTO t VALUES (1)', 'LOCK t', 'SELECT 1']) {
    it(`reset() ends a transaction left open after ${left}, and says so`, async () => {
      const pool = new Pool({ max: 1 });
      const db = await scratch.build(T, { pools: [pool] });
      const client = await pool.connect();
      const [pid] = await column(client, 'SELECT pg_backend_pid()');
      await client.query(`BEGIN; ${left}`);
      expect(await printed(() => db.reset()))
        .to.include(`pid ${pid}`)
        .and.include(left);
      expect(await client.query('COMMIT').catch(() => 'refused')).to.equal('refused');
      expect(await column(pool, 'TABLE t')).to.deep.equal([]);
    });
  }

  it('reset() waits for a write in flight, and undoes it', async () => {
    const db = await scratch.build(T);
    const client = await outsider();
    await client.query(`BEGIN; INSERT INTO ${db.name}.t VALUES (1)`);
    await Promise.all([db.reset(), sleep(50).then(() => client.query('COMMIT'))]);
    expect(await column(db, 'TABLE t')).to.deep.equal([]);
  });

  for (const statement of ['INSERT INTO t VALUES (1)', 'LOCK t']) {
    it(`reset() names another login's open ${statement}, and does not end it`, async () => {
      const db = await scratch.build(T, { timeout: 300 });
      const client = await outsider();
      const [pid] = await column(client, 'SELECT pg_backend_pid()');
      await client.query(`SET search_path = ${db.name}; BEGIN; ${statement}`);
      expect((await failure('LOCK_TIMEOUT', db.reset())).message).to.include(`pid ${pid}`);
      await client.query('COMMIT');
      await db.reset();
      expect(await column(db, 'TABLE t')).to.deep.equal([]);
    });
  }

  it("reset() does not wait for another suite's transaction", async () => {
    const [a, b] = await Promise.all([scratch.build(T, { timeout: 1000 }), scratch.build(T)]);
    const client = await outsider(b.url);
    await client.query('BEGIN; INSERT INTO t VALUES (1)');
    await a.reset();
    await client.query('COMMIT');
    expect(await column(b, 'TABLE t')).to.deep.equal([1]);
  });

  it("close() names another login's lock, and succeeds once it is gone", async () => {
    const db = await scratch.build(T, { timeout: 300 });
    const client = await outsider();
    const [pid] = await column(client, 'SELECT pg_backend_pid()');
    await client.query(`BEGIN; TABLE ${db.name}.t`);
    expect((await failure('LOCK_TIMEOUT', db.close())).message).to.include(`pid ${pid}`);
    await client.query('COMMIT');
    await db.close();
    expect(await leftovers()).to.deep.equal([]);
  });

  it('close() gives up a build that does not end', async () => {
    const db = scratch.context({
      migrations: scratch.script('SELECT pg_sleep(600)'),
      timeout: 300,
    });
    const building = failure('BUILD_FAILED', db.build());
    await until('it migrates', async () => (await leftovers()).length > 0);
    await db.close();
    await building;
    expect(await leftovers()).to.deep.equal([]);
  });

  for (const reuse of [false, true]) {
    it(`the process exits by itself after a messy suite${reuse ? ' with reuse' : ''}`, async () => {
      const { code, stdout, stderr } = await scratch.node(`
        const pool = new pg.Pool();
        const migrations = ({ pool }) => pool.query('${T}');
        const db = await new DbContext({ migrations, pools: [pool], reuse: ${reuse} }).build();
        await (await pool.connect()).query('BEGIN; LOCK t');
        const running = pool.query('SELECT pg_sleep(600)').catch(() => console.log('ended'));
        const outside = new pg.Client(db.url);
        await outside.connect();
        await outside.query('BEGIN');
        await new pg.Pool(db.config).query('SELECT 1');
        await (await db.client()).beforeEach();
        await db.close();
        await running;`).done;
      expect({ code, stdout, stderr }).to.deep.equal({ code: 0, stdout: 'ended\n', stderr: '' });
      expect(await leftovers({ connections: true })).to.deep.equal([]);
    });
  }

  for (const isolation of ['schema', 'database']) {
    it(`the process exits by itself after a migration leaves connections, with ${isolation} isolation`, async () => {
      const { code, stdout, stderr } = await scratch.node(
        `const migrations = async ({ url }) => {
           await new pg.Pool({ connectionString: url }).query('${T}');
           await new pg.Client(url).connect();
         };
         const db = await new DbContext({ migrations, isolation: '${isolation}' }).build();
         console.log((await db.query('TABLE t')).command);
         await DbContext.closeAll();`,
        { env: { TEST_DATABASE_URL: creatorUrl() } },
      ).done;
      expect({ code, stdout, stderr }).to.deep.equal({ code: 0, stdout: 'SELECT\n', stderr: '' });
      expect(await leftovers({ connections: true })).to.deep.equal([]);
    });
  }
});
