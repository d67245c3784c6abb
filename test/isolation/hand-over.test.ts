import { expect } from 'chai';
import { DbContext } from '../../src';
import { column, creatorUrl, leftovers, queryAt, useScratch } from '../support';

describe('a clone', () => {
  afterEach(() => DbContext.closeAll());
  const scratch = useScratch();

  /** Two contexts from SQL that bypasses the library, and how often that ran. */
  async function buildTwo(text: string) {
    let runs = 0;
    const migrations = ({ url, name }) => (runs++, queryAt(url, text.replaceAll(':db', name)));
    const build = () =>
      scratch.context({ connection: creatorUrl(), isolation: 'database', migrations }).build();
    const [, db] = [await build(), await build()];
    return { db, runs };
  }

  it('belongs to its own role, and has what a command stored on the database and the role', async () => {
    const { db, runs } =
      await buildTwo(`CREATE EXTENSION citext; CREATE SCHEMA app; CREATE TABLE app.t (id serial);
      CREATE FUNCTION who() RETURNS text LANGUAGE sql SECURITY DEFINER RETURN current_user;
      CREATE TABLE flyway_schema_history AS SELECT current_user;
      ALTER DATABASE :db SET work_mem = '6MB'; ALTER ROLE CURRENT_USER SET search_path = app, public`);
    expect(runs).to.equal(1);
    const owners = `SELECT who() UNION ALL SELECT relowner::regrole::text FROM pg_class WHERE relnamespace = 'app'::regnamespace
      UNION ALL SELECT nspowner::regrole::text FROM pg_namespace WHERE nspname = 'app'`;
    expect(await column(db, owners)).to.deep.equal(Array(4).fill(db.name));
    expect(await column(db, "SELECT current_schema || current_setting('work_mem')")).to.deep.equal([
      'app6MB',
    ]);
    await db.query('DROP EXTENSION citext');
  });

  const BOUND_TO_THE_ROLE = {
    'a default in a row': `CREATE TABLE t (by text DEFAULT current_user); INSERT INTO t DEFAULT VALUES;
      CREATE VIEW v AS SELECT by = current_user FROM t`,
    'a row that a policy hides': `CREATE TABLE t AS SELECT json_build_object('db', current_database())::text AS j;
      ALTER TABLE t ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY; CREATE POLICY p ON t USING (current_setting('row_security')::bool);
      CREATE VIEW v AS SELECT strpos(j, current_database()) > 0 FROM t`,
    'a definition': "CREATE VIEW v AS SELECT ':db' = current_user",
    'a policy for the role': `CREATE TABLE t AS SELECT true; ALTER TABLE t ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
      CREATE POLICY p ON t TO CURRENT_USER USING (true); CREATE VIEW v AS TABLE t`,
  };
  for (const [name, text] of Object.entries(BOUND_TO_THE_ROLE)) {
    it(`gives way to a build of its own where the migrations' role shows in ${name}`, async () => {
      const { db } = await buildTwo(text);
      expect(await column(db, 'TABLE v')).to.deep.equal([true]);
      await DbContext.closeAll();
      expect(await leftovers()).to.deep.equal([]);
    });
  }
});
