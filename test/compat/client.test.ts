import { once } from 'node:events';
import { Readable } from 'node:stream';
import { text as readAll } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { expect } from 'chai';
import { Client, Query } from 'pg';
import { from as copyFrom, to as copyTo } from 'pg-copy-streams';
import { PgTestClient, getConnections, seed } from '../../src/compat/pgsql-test';
import { column, creatorUrl, failure, printed, sqlstate, useScratch } from '../support';

const SCHEMA = `CREATE TABLE t (v int PRIMARY KEY); GRANT ALL ON t TO authenticated;
  CREATE TABLE guarded (v int); GRANT ALL ON guarded TO authenticated;
  ALTER TABLE guarded ENABLE ROW LEVEL SECURITY; CREATE POLICY open ON guarded USING (true)`;

describe("pgsql-test's client", () => {
  const scratch = useScratch();
  let db: PgTestClient, pg: PgTestClient, teardown: () => Promise<void>;
  before(async () => {
    const { hostname: host, port, username: user, password } = new URL(creatorUrl());
    const options = { pg: { host, port: Number(port), user, password } };
    const seeds = seed.fn(({ pg }) => pg.query(SCHEMA));
    await printed(async () => ({ db, pg, teardown } = await getConnections(options, seeds)));
  });
  after(() => teardown());
  beforeEach(async () => {
    await db.beforeEach();
    db.auth();
  });
  afterEach(async () => {
    await db.afterEach();
    await pg.query('DELETE FROM t');
  });
  const seen = () => column(db, 'SELECT v FROM t ORDER BY v');
  const committed = () => column(pg, 'SELECT v FROM t ORDER BY v');

  describe('has a pg.Client that', () => {
    it("keeps the context and the rollback, in each of pg's ways to query", async () => {
      const { client } = db;
      expect(client).to.be.instanceOf(Client);
      await client.connect();
      const tagged = new (class {
        values = [2];
        get text() {
          return 'INSERT INTO t VALUES ($1)';
        }
      })();
      await client.query('BEGIN');
      await client.query('INSERT INTO t VALUES ($1)', [1]);
      await client.query(tagged);
      await new Promise((done) => client.query('INSERT INTO t VALUES ($1)', [3], done));
      await once(client.query(new Query('INSERT INTO t VALUES (4)')), 'end');
      await pipeline(Readable.from(['5\n']), client.query(copyFrom('COPY t FROM STDIN')));
      await client.query('COMMIT');

      const named = { name: 'who', text: 'SELECT current_user, count(*)::int FROM t' };
      const { rows } = await client.query({ ...named, rowMode: 'array' });
      expect(rows).to.deep.equal([['authenticated', 5]]);
      expect(await committed()).to.deep.equal([]);
      db.clearContext();
      const who = client.query(copyTo('COPY (SELECT current_user) TO STDOUT'));
      expect(await readAll(who)).to.equal('anonymous\n');
    });

    it('goes on after a stream has failed, and lets no query object commit', async () => {
      const { client } = db;
      await client.query('INSERT INTO t VALUES (1)');
      const stream = client.query(copyFrom('COPY t FROM STDIN'));
      expect(await sqlstate(pipeline(Readable.from(['1\n']), stream))).to.equal('23505');
      await failure('CLIENT_STATE', once(client.query(new Query('COMMIT')), 'end'));
      expect([await seen(), await committed()]).to.deep.equal([[1], []]);
    });

    it('has notices and type parsers', async () => {
      const notice = once(db.client, 'notice');
      await db.query("DO 'BEGIN RAISE NOTICE ''hello''; END'");
      expect((await notice)[0].message).to.equal('hello');
      db.client.setTypeParser(20, BigInt);
      expect(await column(db, 'SELECT 1::int8')).to.deep.equal([1n]);
    });
  });

  it('removes a published row with commit(), begin() and savepoint()', async () => {
    for (const v of [1, 2]) {
      await db.query('INSERT INTO t VALUES ($1)', [v]);
      await sqlstate(db.query('SELECT 1 / 0'));
      await db.publish();
      expect(await committed()).to.deep.equal([v]);
      await db.query('DELETE FROM t');
      await db.commit();
      await db.begin();
      await db.savepoint();
      expect(await committed()).to.deep.equal([]);
    }
    await db.query('INSERT INTO t VALUES (3)');
    await db.afterEach();
    expect(await committed()).to.deep.equal([]);
  });

  it('says so where a call does not do what it does in pgsql-test', async () => {
    const warnings = await printed(async () => {
      await db.begin();
      await db.query('INSERT INTO t VALUES (1)');
      await db.commit();
      await db.afterEach();
      await db.beforeEach();
      await db.query('SELECT');
    });
    expect(warnings).to.include('commit() after begin()').and.include('no context of its own');
    expect(await committed()).to.deep.equal([]);
  });

  it('loads a CSV file into a table under policies, which COPY would refuse', async () => {
    const guarded = `${scratch.folder({ 'a.csv': 'v\n1\n' })}/a.csv`;
    await db.loadCsv({ guarded });
    expect(await db.any('TABLE guarded')).to.deep.equal([{ v: 1 }]);
  });

  it("adds the detail and the query to an error's message, unless told not to", async () => {
    const insert = 'INSERT INTO t VALUES ($1), ($1)';
    const messageOf = (client: PgTestClient, text = insert, values: unknown[] = [1n]) =>
      client.query(text, values).catch((error) => error.message.split('\n'));
    expect((await messageOf(db)).slice(1)).to.deep.equal([
      'Detail: Key (v)=(1) already exists.',
      'Schema: public',
      'Table: t',
      'Constraint: t_pkey',
      `Query: ${insert}`,
      'Values: ["1"]',
    ]);
    const refused = await messageOf(db, "CREATE ROLE r PASSWORD 'hunter2'", []);
    expect(refused.join()).to.include('CREATE ROLE').and.not.include('hunter2');

    const plain = new PgTestClient(pg.config, { enhancedErrors: false });
    scratch.defer(() => plain.close());
    expect(await messageOf(plain)).to.have.length(1);
  });
});
