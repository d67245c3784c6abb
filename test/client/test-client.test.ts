import { expect } from 'chai';
import { DbContext, type TestClient } from '../../src';
import { column, creatorUrl, failure, sqlstate, useScratch } from '../support';

describe('TestClient', () => {
  const scratch = useScratch();
  let db: DbContext;
  before(async () => {
    // From PostgreSQL 16, only the admin that created a role can share it out. This one has them all.
    db = new DbContext({
      connection: creatorUrl(),
      roles: ['authenticated'],
      migrations: ({ pool }) =>
        pool.query(`CREATE TABLE t (v int PRIMARY KEY); GRANT ALL ON t TO authenticated;
          CREATE TABLE child (v int REFERENCES t INITIALLY DEFERRED)`),
    });
    await db.build();
  });
  beforeEach(() => db.reset());
  after(() => db.close());
  let client: TestClient;
  beforeEach(async () => (client = await db.client()));
  afterEach(() => client.close());
  const insert = (v: number) => client.query('INSERT INTO t VALUES ($1)', [v]);
  const seen = () => column(client, 'SELECT v FROM t ORDER BY v');
  const committed = () => column(db, 'SELECT v FROM t ORDER BY v');
  const user = async () => (await client.one('SELECT current_user')).current_user;
  const setting = async (name: string) =>
    (await client.one('SELECT current_setting($1, true) AS v', [name])).v || null;

  it('really checks row counts', async () => {
    const accepted = {
      any: [0, 1, 2],
      manyOrNone: [0, 1, 2],
      many: [1, 2],
      one: [1],
      oneOrNone: [0, 1],
      none: [0],
    };
    for (const [method, counts] of Object.entries(accepted)) {
      for (const count of [0, 1, 2]) {
        const call = client[method]('SELECT generate_series(1, $1) AS n', [count]);
        if (counts.includes(count)) await call;
        else expect((await failure('ROW_COUNT', call)).message).to.include(`got ${count}`);
      }
    }
    expect(await client.one('SELECT 1 AS n')).to.deep.equal({ n: 1 });
    expect(await client.oneOrNone('SELECT WHERE false')).to.equal(null);
    expect((await client.result('INSERT INTO t VALUES (1), (2)')).rowCount).to.equal(2);
  });

  it('has real transactions and savepoints outside a test', async () => {
    await client.begin();
    await insert(1);
    await client.savepoint('a "b"');
    await insert(2);
    await client.rollback('a "b"');
    expect(await committed()).to.deep.equal([]);
    await client.commit();
    await client.begin();
    await insert(3);
    await client.rollback();
    expect(await committed()).to.deep.equal([1]);
  });

  describe('between beforeEach() and afterEach()', () => {
    beforeEach(() => client.beforeEach());

    for (const escape of [
      'COMMIT',
      'BEGIN; INSERT INTO t VALUES (2); COMMIT',
      '/* note */ end work',
      'SELECT 1; -- note\n COMMIT AND CHAIN',
      'START TRANSACTION ISOLATION LEVEL SERIALIZABLE; COMMIT; COMMIT',
      'ROLLBACK',
      'ABORT; INSERT INTO t VALUES (2)',
      'DO $$ BEGIN COMMIT; END $$',
      "PREPARE TRANSACTION 'x'",
    ]) {
      it(`is rolled back despite ${JSON.stringify(escape)}`, async () => {
        await insert(1);
        await client.query(escape).catch(() => undefined);
        await insert(3);
        expect(await seen()).to.include.members([1, 3]);
        await client.afterEach();
        expect(await committed()).to.deep.equal([]);
      });
    }

    it("gives the code's own transactions their usual meaning", async () => {
      await client.query(
        'BEGIN; INSERT INTO t VALUES (1); COMMIT; BEGIN; INSERT INTO t VALUES (2); ROLLBACK',
      );
      await client.query('BEGIN; INSERT INTO t VALUES (3)');
      await sqlstate(insert(3));
      expect((await client.query('COMMIT')).command).to.equal('ROLLBACK');
      await client.query('BEGIN; INSERT INTO child VALUES (9)');
      expect(await sqlstate(client.commit())).to.equal('23503');
      expect(await seen()).to.deep.equal([1]);
    });

    it('goes on after an expected error', async () => {
      await insert(1);
      expect(await sqlstate(insert(1))).to.equal('23505');
      expect(await sqlstate(client.query('not sql'))).to.equal('42601');
      await Promise.all([insert(2), sqlstate(insert(2)), insert(3)]);
      expect(await seen()).to.deep.equal([1, 2, 3]);
    });

    it('nests', async () => {
      await insert(1);
      await client.beforeEach();
      await insert(2);
      await client.afterEach();
      expect(await seen()).to.deep.equal([1]);
    });

    it('publishes, and rolls back what follows', async () => {
      client.auth({ userId: 1 });
      await insert(1);
      await client.publish();
      await insert(2);
      expect(await user()).to.equal('authenticated');
      await client.afterEach();
      expect(await committed()).to.deep.equal([1]);
    });

    it('rolls back what it loads', async () => {
      const dir = scratch.folder({
        't.csv': 'v\n2',
        't.sql': 'BEGIN; COPY public.t FROM stdin;\n3\n\\.\nCOMMIT;',
      });
      await client.loadJson({ t: [{ v: 1 }] });
      await client.loadCsv({ t: `${dir}/t.csv` });
      await client.loadSql(`${dir}/t.sql`);
      await failure('SEED_FAILED', client.loadJson({ t: [{ v: 4 }, { v: 1 }] }));
      expect(await seen()).to.deep.equal([1, 2, 3]);
      await client.afterEach();
      expect(await committed()).to.deep.equal([]);
    });

    it('ends the context that the test set, even after publish()', async () => {
      client.setContext({ role: 'authenticated', 'app.tenant': 'a' });
      await insert(1);
      await client.publish();
      await client.afterEach();
      expect([await user(), await setting('app.tenant'), client.getContext()]).to.deep.equal([
        db.name,
        null,
        {},
      ]);
    });
  });

  describe('a context', () => {
    for (const inTest of [false, true]) {
      it(`holds for every query ${inTest ? 'inside' : 'outside'} a test`, async () => {
        if (inTest) await client.beforeEach();
        client.setContext({ role: 'authenticated', 'jwt.claims.user_id': 7 });
        for (const text of [
          'SELECT',
          'BEGIN',
          'ROLLBACK',
          'RESET ROLE',
          'RESET ALL',
          'SELECT 1 / 0',
          'COMMIT',
        ]) {
          await sqlstate(client.query(text));
          expect([await user(), await setting('jwt.claims.user_id')], text).to.deep.equal([
            'authenticated',
            '7',
          ]);
        }
        const results: any = await client.query('BEGIN; ROLLBACK; SELECT current_user');
        expect(results[2].rows).to.deep.equal([{ current_user: 'authenticated' }]);
        expect(await seen()).to.deep.equal([]);
      });

      it(`with a role that is missing fails each query ${inTest ? 'inside' : 'outside'} a test`, async () => {
        if (inTest) await client.beforeEach();
        await insert(1);
        client.setContext({ role: 'nobody_here' });
        for (let round = 0; round < 2; round++) expect(await sqlstate(user())).to.equal('22023');
        client.clearContext();
        expect(await seen()).to.deep.equal([1]);
      });
    }

    it('keeps keys and values as text', async () => {
      const value = `'; DROP TABLE t; -- \\ "é"`;
      client.setContext({ 'app.note': value, 'app.claims': { sub: 1 } });
      expect([await setting('app.note'), await setting('app.claims')]).to.deep.equal([
        value,
        '{"sub":1}',
      ]);
      client.setContext({ "a.b', '', false); DROP TABLE t; --": 'x' });
      expect(await sqlstate(seen())).to.be.oneOf(['42602', '42704']);
      client.clearContext();
      expect(await seen()).to.deep.equal([]);
    });

    it('is set by auth(), read by getContext(), and removed by null or clearContext()', async () => {
      client.auth({ userId: 7 });
      expect(client.getContext()).to.deep.equal({
        role: 'authenticated',
        'jwt.claims.user_id': '7',
      });
      await user();
      client.auth();
      expect(await setting('jwt.claims.user_id')).to.equal(null);
      client.clearContext();
      expect(await user()).to.equal(db.name);
      await failure('INVALID_OPTION', () => client.setContext({ role: undefined }));
    });
  });

  it('is ended by close()', async () => {
    const other = await scratch.context().build();
    const its = await other.client();
    await other.close();
    await failure('CLIENT_STATE', its.query('SELECT'));
  });
});
