import { expect } from 'chai';
import {
  DbAdmin,
  PgTestConnector,
  getConnections,
  getPgRootAdmin,
  seed,
  type GetConnectionResult,
} from '../../src/compat/pgsql-test';
import {
  column,
  creatorUrl,
  failure,
  fixture,
  leftovers,
  printed,
  queryAt,
  sql,
  sqlstate,
  useScratch,
} from '../support';

describe('the pgsql-test entry', () => {
  const scratch = useScratch();
  let url: string;
  beforeEach(() => scratch.env({ TEST_DATABASE_URL: (url = creatorUrl()) }));
  const open = async (...args: Parameters<typeof getConnections>) => {
    let found!: GetConnectionResult;
    await printed(async () => (found = await getConnections(...args)));
    scratch.defer(() => found.teardown());
    return found;
  };
  const WHO = 'SELECT current_user, session_user, current_database()';

  it("gives the admin's client and an unprivileged one, in a database of their own", async () => {
    const { pg, db } = await open();
    const { database } = pg.config;
    expect(database).to.match(/^db-/);
    expect(await pg.one(WHO)).to.deep.equal({
      current_user: 'creator',
      session_user: 'creator',
      current_database: database,
    });
    expect(await db.one(WHO)).to.include({ current_user: 'anonymous', current_database: database });
    await pg.query('CREATE TABLE secret (v int)');
    expect(await sqlstate(db.query('TABLE secret'))).to.equal('42501');
    for (const role of ['authenticated', 'administrator']) {
      db.setContext({ role });
      expect(await db.one(WHO)).to.include({ current_user: role });
    }
    db.clearContext();
    expect(db.getContext()).to.deep.equal({ role: 'anonymous' });
  });

  it('lets a before-all hook create tables through db, whose policies then hold', async () => {
    const { db } = await open();
    await db.query(
      `-- The set-up\nCREATE TABLE t (id serial, open bool); INSERT INTO t (open) VALUES (true), (false)`,
    );
    await db.query('ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t USING (open)');
    expect(await column(db, 'SELECT id FROM t')).to.deep.equal([1]);
    await db.beforeEach();
    expect(await column(db, 'INSERT INTO t (open) VALUES (true) RETURNING id')).to.deep.equal([3]);
    expect(await sqlstate(db.query('DROP TABLE t'))).to.equal('42501');
    await db.afterEach();
  });

  it('drops only its own database at teardown', async () => {
    const [a, b] = [await open(), await open()];
    await (await a.manager.getPool(a.pg.config).connect()).query('BEGIN');
    await Promise.all([a.teardown(), a.teardown()]);
    const { database } = b.pg.config;
    expect(await leftovers()).to.have.members([`role ${database}`, `database ${database}`]);
    expect(await b.db.one('SELECT 1 AS n')).to.deep.equal({ n: 1 });
  });

  it('takes one seed or several, and fails on a bad one with nothing left', async () => {
    const create = seed.fn(({ pg, config, admin, connect }) =>
      pg.query(
        `CREATE TABLE t AS SELECT ${admin.connectionString().endsWith(config.database) && connect.roles.default === 'anonymous'} AS v`,
      ),
    );
    await failure('SEED_FAILED', open({}, [create, seed.json({ missing: [{}] })]));
    expect(await leftovers()).to.deep.equal([]);
    expect(await column((await open({}, create)).pg, 'TABLE t')).to.deep.equal([true]);
  });

  it("deploys a module's plan by default, and by seed.pgpm or seed.launchql", async () => {
    const cwd = fixture('pgpm/packages/shop');
    const has = async (...args: Parameters<typeof open>) =>
      (
        await (
          await open(...args)
        ).pg.one("SELECT count(*)::int FROM pg_tables WHERE tablename IN ('accounts', 'carts')")
      ).count;
    const counts = [
      await has({ db: { cwd } }),
      await has({}, seed.pgpm(cwd)),
      await has({ db: { cwd } }, seed.launchql()),
    ];
    expect([...counts, await has({ db: { cwd } }, [])]).to.deep.equal([2, 2, 2, 0]);
  });

  it('takes options from pgpm.json, variables and code, in that order', async () => {
    const db = { prefix: 'file_', extensions: ['citext'], roles: { anonymous: 'guest' } };
    scratch.enter({ 'pgpm.json': JSON.stringify({ db }) }, 'packages/deep');
    const first = await open();
    expect(await first.db.one(`${WHO}, 'A'::citext = 'a' AS equal`)).to.include({
      current_user: 'guest',
      equal: true,
    });
    scratch.env({
      DB_PREFIX: 'env_',
      DB_EXTENSIONS: 'hstore, ltree',
      DB_CONNECTION_ROLE: 'authenticated',
      PGROOTDATABASE: 'postgres',
    });
    const second = await open();
    expect(await second.db.one(`${WHO}, 'a.b'::ltree`)).to.include({
      current_user: 'authenticated',
    });
    expect(
      await sql("SELECT FROM pg_stat_activity WHERE usename = 'creator' AND datname = 'postgres'"),
    ).to.have.length(1);
    const third = await open({ db: { prefix: 'code_' } });
    expect([first, second, third].map(({ pg }) => pg.config.database.split('_')[0])).to.deep.equal([
      'file',
      'env',
      'code',
    ]);
    await failure('INVALID_OPTION', open({ db: { prefx: 'x' } as never }));
  });

  it('takes the admin from `pg`, and the login of db from `connections`', async () => {
    const { hostname: host, port, username: user, password } = new URL(url);
    scratch.env({ TEST_DATABASE_URL: undefined });
    const app = { user: 'named_app', password: "it's" };
    const { db } = await open({
      pg: { host, port: Number(port), user, password, database: 'chosen_db' },
      db: { connections: { app } },
    });
    expect(await db.one(WHO)).to.deep.equal({
      current_user: 'anonymous',
      session_user: 'named_app',
      current_database: 'chosen_db',
    });
    await db.query('CREATE TABLE t AS SELECT 1 AS v');
    expect(await column(db, 'TABLE t')).to.deep.equal([1]);
  });

  it('gives a login that is named without a password one that every suite finds', async () => {
    const options = { db: { connection: { user: 'lone_app' } } };
    for (const { db } of [await open(options), await open(options)]) {
      expect(await db.one(WHO)).to.include({ session_user: 'lone_app' });
      expect(db.config.password).not.to.equal('app_password');
    }
  });

  it('offers schema isolation, without the admin', async () => {
    const { pg, db } = await open(
      { db: { isolation: 'schema' } },
      seed.fn(({ pg }) => pg.query('CREATE TABLE t (v int); GRANT SELECT ON t TO anonymous')),
    );
    expect(await pg.one(WHO)).to.include({ current_user: db.config.user, current_database: 'app' });
    expect(await db.any('TABLE t')).to.deep.equal([]);
  });

  describe('admin', () => {
    it('creates, fills and drops databases, synchronously', async () => {
      const { admin } = await open();
      const name = 'odd "name"; $HOME';
      admin.create(name);
      admin.installExtensions('citext,hstore', name);
      admin.loadSql(
        `${scratch.folder({ 'a.sql': "CREATE TABLE t AS SELECT 'a'::citext AS v" })}/a.sql`,
        name,
      );
      await admin.streamSql("INSERT INTO t VALUES ('b')", name);
      await admin.grantConnect('anonymous', name);
      expect(
        await sql("SELECT FROM pg_database WHERE datname = $1 AND datacl::text ~ 'anonymous'", [
          name,
        ]),
      ).to.have.length(1);
      admin.createFromTemplate(name, 'copy');
      expect(await queryAt(creatorUrl('copy'), 'TABLE t')).to.deep.equal([{ v: 'a' }, { v: 'b' }]);
      for (const each of [name, 'copy', 'never_there']) admin.drop(each);
      expect(await leftovers()).to.have.length(2);
    });

    it('drops no database that it did not create', async () => {
      const { admin } = await open();
      await failure('NAME_TAKEN', () => admin.drop('app'));
    });

    it('makes templates that outlive the suite, for the `template` option', async () => {
      const first = await open();
      await first.db.query('CREATE TABLE t AS SELECT 1 AS v');
      first.admin.createTemplateFromBase(first.pg.config.database, 'from_base');
      expect(await column(first.db, 'TABLE t')).to.deep.equal([1]);
      await first.admin.createSeededTemplate(
        'seeded',
        seed.fn(({ pg }) => pg.query('CREATE TABLE t AS SELECT 2 AS v')),
      );
      await first.teardown();
      const [a, b] = [
        await open({ db: { template: 'from_base' } }),
        await open({ db: { template: 'seeded' } }),
      ];
      expect([await column(a.db, 'TABLE t'), await column(b.pg, 'TABLE t')]).to.deep.equal([
        [1],
        [2],
      ]);
      a.admin.dropTemplate('from_base');
      a.admin.cleanupTemplate('seeded');
    });

    it('can be constructed, and makes a template that nobody awaits', async () => {
      const admin = new DbAdmin({ database: 'never_made' });
      const file = `${scratch.folder({ 'a.sql': 'CREATE TABLE t AS SELECT 3 AS v' })}/a.sql`;
      for (let round = 0; round < 2; round++) {
        void admin.createSeededTemplate('unawaited', {
          seed: ({ admin, config }) => admin.loadSql(file, config.database),
        });
      }
      const { pg, manager } = await open({ db: { template: 'unawaited' } });
      expect(await column(pg, 'TABLE t')).to.deep.equal([3]);
      expect(PgTestConnector.getInstance(pg.config)).to.equal(manager);

      const root = getPgRootAdmin(pg.config);
      expect(root.connectionString()).to.match(/\/app$/);
      await failure('NAME_TAKEN', () => root.drop());
      root.dropTemplate('unawaited');
    });

    it('grants roles', async () => {
      const { admin, pg } = await open();
      await admin.createUserRole('second_app', 'password');
      await admin.grantRole('second_app', pg.config.database);
      expect(
        await column(pg, "SELECT pg_has_role(current_database(), 'second_app', 'MEMBER')"),
      ).to.deep.equal([true]);
    });
  });
});
