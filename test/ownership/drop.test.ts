import { expect } from 'chai';
import { changed, failure, leftovers, queryAt, startServer, useScratch } from '../support';
import type { Server } from '../support';

/** All that an ordinary role can create in its schema, with what the set-up below allows it. */
const EVERYTHING = `
  CREATE TYPE timerange AS RANGE (subtype = time); CREATE TYPE mood AS ENUM ('calm');
  CREATE TYPE pair AS (a mood, b timemultirange[]);
  CREATE DOMAIN positive AS int CHECK (VALUE > 0); CREATE CAST (mood AS int) WITH INOUT;
  CREATE FUNCTION same(mood, mood) RETURNS bool LANGUAGE sql IMMUTABLE RETURN $1 = $2;
  CREATE OPERATOR === (function = same, leftarg = mood, rightarg = mood, negator = !==);
  CREATE AGGREGATE total(int) (sfunc = int4pl, stype = int); CREATE PROCEDURE nothing() BEGIN ATOMIC END;
  CREATE COLLATION plain FROM "C"; CREATE CONVERSION latin FOR 'LATIN1' TO 'UTF8' FROM iso8859_1_to_utf8;
  CREATE TEXT SEARCH DICTIONARY words (template = simple);
  CREATE TEXT SEARCH CONFIGURATION terms (COPY = english);
  CREATE TABLE t (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, n serial, p pair, r timerange,
    twice int GENERATED ALWAYS AS (n * 2) STORED, EXCLUDE USING gist (r WITH &&));
  CREATE TABLE typed OF pair; CREATE TABLE heir () INHERITS (typed);
  CREATE TABLE parts (id int PRIMARY KEY REFERENCES t) PARTITION BY HASH (id);
  CREATE TABLE part PARTITION OF parts FOR VALUES WITH (modulus 1, remainder 0);
  CREATE VIEW v AS TABLE t; CREATE MATERIALIZED VIEW m AS TABLE v; CREATE STATISTICS s ON id, n FROM t;
  CREATE POLICY p ON t TO CURRENT_USER USING (true); CREATE RULE r AS ON DELETE TO heir DO NOTHING;
  CREATE TRIGGER g BEFORE UPDATE ON parts FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger();
  CREATE SERVER far FOREIGN DATA WRAPPER dummy; CREATE FOREIGN TABLE f (n int) SERVER far;
  CREATE USER MAPPING FOR PUBLIC SERVER far; CREATE USER MAPPING FOR CURRENT_USER SERVER far;
  CREATE PUBLICATION out FOR TABLE t; CREATE EXTENSION seg;
  ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC; SELECT lo_create(0)`;
const times = (count: number, sql: string) =>
  `DO $$ BEGIN FOR n IN 1..${count} LOOP EXECUTE format('${sql}', n); COMMIT; END LOOP; END $$`;

describe('close() drops', () => {
  const scratch = useScratch();
  let server: Server;
  const asSuperuser = (text: string, database = 'app') =>
    queryAt(changed(server.superUrl, { pathname: database }), text);
  const count = `SELECT (SELECT count(*) FROM pg_depend) + (SELECT count(*) FROM pg_shdepend)
    + (SELECT count(*) FROM pg_prepared_xacts) + (SELECT count(*) FROM pg_largeobject_metadata) AS n`;

  before(async () => {
    // The smallest lock table that a server can have.
    const small = { max_locks_per_transaction: '10', max_connections: '20' };
    server = await startServer({ max_prepared_transactions: '5', fsync: 'off', ...small });
    await asSuperuser('GRANT CREATE ON DATABASE app TO PUBLIC');
  });
  after(() => server.cluster.destroy());

  for (const isolation of ['schema', 'database'] as const) {
    const build = (options = {}) =>
      scratch.build('CREATE TABLE first (n int)', {
        isolation,
        reuse: false,
        connection: changed(server.adminUrl, { username: 'creator' }),
        ...options,
      });
    const nothingIsLeft = async () => {
      expect(await leftovers({ url: server.superUrl })).to.deep.equal([]);
      expect(await asSuperuser('TABLE pg_prepared_xacts')).to.deep.equal([]);
    };

    it(`every kind of object, with ${isolation} isolation`, async () => {
      const before = await asSuperuser(count);
      const db = await build();
      const { database } = db.config;
      await asSuperuser(
        'CREATE FOREIGN DATA WRAPPER dummy; GRANT USAGE ON FOREIGN DATA WRAPPER dummy TO PUBLIC',
        database,
      );
      await db.query(EVERYTHING);
      // Only a superuser can make an operator class.
      await asSuperuser(
        `SET search_path = ${db.name}, public;
         CREATE OPERATOR CLASS ops FOR TYPE mood USING hash AS OPERATOR 1 ===;
         ALTER OPERATOR CLASS ops USING hash OWNER TO ${db.name};
         ALTER OPERATOR FAMILY ops USING hash OWNER TO ${db.name}`,
        database,
      );
      await (await db.pool.connect()).query('CREATE TEMP TABLE brief (m mood)');
      await db.close();
      await nothingIsLeft();
      await asSuperuser('DROP FOREIGN DATA WRAPPER IF EXISTS dummy');
      expect(await asSuperuser(count)).to.deep.equal(before);
    });

    it(`prepared transactions, also a shared role's, with ${isolation} isolation`, async () => {
      const db = await build({ roles: ['clerk'] });
      await db.query('GRANT ALL ON first TO clerk');
      await db.query("BEGIN; CREATE TABLE more (); PREPARE TRANSACTION 'it''s'");
      await db.query(
        "BEGIN; SET ROLE clerk; INSERT INTO first VALUES (1); PREPARE TRANSACTION 'b'",
      );
      await db.close();
      await nothingIsLeft();
    });

    it(`what the role made in another database, with ${isolation} isolation`, async () => {
      const db = await build();
      await queryAt(
        changed(db.url, { pathname: 'postgres' }),
        'SELECT lo_create(0); ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC',
      );
      await db.close();
      await nothingIsLeft();
    });

    if (isolation === 'database') {
      it('a database that its owner has made a template, and closed', async () => {
        const db = await build();
        await db.query("BEGIN; INSERT INTO first VALUES (1); PREPARE TRANSACTION 'a'");
        await db.query(`ALTER DATABASE ${db.name} IS_TEMPLATE true CONNECTION LIMIT 0`);
        await db.close();
        await nothingIsLeft();
      });
      continue;
    }

    it('more objects of any kind than the lock table holds', async () => {
      const db = await build();
      await db.query(times(2500, 'SELECT lo_create(0), %s'));
      await db.query(times(2500, 'CREATE FUNCTION f%s() RETURNS int RETURN 1'));
      await db.query(times(600, 'CREATE TYPE c%1$s AS (a int); CREATE VIEW v%1$s AS SELECT'));
      await db.query(EVERYTHING.replace(/CREATE SERVER[^]*(?=CREATE PUBLICATION)/, ''));
      await db.close();
      await nothingIsLeft();
    });

    it("nothing while someone else's prepared transaction holds a lock, and names it", async () => {
      const db = await build({ timeout: 1000 });
      await asSuperuser(`BEGIN; TABLE ${db.name}.first; PREPARE TRANSACTION 'theirs'`);
      const { message } = await failure('LOCK_TIMEOUT', db.close());
      expect(message).to.include(`the prepared transaction 'theirs' of "postgres"`);
      await asSuperuser("COMMIT PREPARED 'theirs'");
      await db.close();
      await nothingIsLeft();
    });
  }
});
