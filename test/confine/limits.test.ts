import { expect } from 'chai';
import { migrate, seed } from '../../src';
import {
  ROOT,
  adminUrl,
  column,
  failure,
  fixture,
  leftovers,
  printed,
  queryAt,
  restricted,
  sql,
  sqlstate,
  superUrl,
  useDatabase,
  useScratch,
} from '../support';

describe('migrations', () => {
  describe('and extensions', () => {
    const database = useDatabase();
    const scratch = useScratch();
    const build = (text: string, more = {}) =>
      scratch.build(text, { connection: adminUrl(database), ...more });
    const asSuperuser = (text: string) => queryAt(superUrl(database), text);

    it('name the option for a type or function that is missing', async () => {
      for (const text of ['CREATE TABLE t (v ltree)', "SELECT crypt('a', 'b')"]) {
        expect((await failure('MIGRATION_FAILED', build(text))).message).to.include(
          '"extensions" option',
        );
      }
    });

    it('get the declared ones from a shared schema, which outlives a suite', async () => {
      const db = await build("CREATE TABLE t AS SELECT 'A'::citext AS v", {
        extensions: ['citext'],
      });
      expect(await column(db, "SELECT v = 'a' FROM t")).to.deep.equal([true]);
      await db.close();
      const where =
        "SELECT extnamespace::regnamespace::text AS schema FROM pg_extension WHERE extname = 'citext'";
      expect(await asSuperuser(where)).to.deep.equal([{ schema: 'test_schema_extensions' }]);
    });

    it("use one where it is installed, and still spare that schema's tables", async () => {
      await asSuperuser(
        'CREATE EXTENSION hstore; CREATE TABLE users AS SELECT 1 AS id; GRANT ALL ON users TO public',
      );
      const db = await build(`CREATE EXTENSION hstore; DROP TABLE IF EXISTS users;
        CREATE TABLE IF NOT EXISTS users (extra public.hstore); INSERT INTO users VALUES ('a=>1')`);
      expect(await column(db, "SELECT extra -> 'a' FROM users")).to.deep.equal(['1']);
      expect(await asSuperuser('TABLE users')).to.deep.equal([{ id: 1 }]);
    });

    it('cannot drop a shared one', async () => {
      const other = await build("CREATE TABLE t AS SELECT 'A'::citext AS v", {
        extensions: ['citext'],
      });
      await build('DROP EXTENSION IF EXISTS citext CASCADE');
      expect(await column(other, 'SELECT v FROM t')).to.deep.equal(['A']);
    });

    it('name one that the server lacks, or that needs a superuser', async () => {
      expect(
        (await failure('EXTENSION_FAILED', build('CREATE EXTENSION nope'))).message,
      ).to.include('nope');
      if (!restricted) return;
      const error = await failure(
        'EXTENSION_FAILED',
        build('', { extensions: ['pg_buffercache'] }),
      );
      expect(error.message).to.include('superuser').and.not.include('isolation');
    });
  });

  describe('and roles', () => {
    const scratch = useScratch();
    const attributes = (name: string) =>
      sql(
        'SELECT rolcanlogin, rolsuper, rolcreaterole, rolbypassrls FROM pg_roles WHERE rolname = $1',
        [name],
      );
    const NONE = { rolcanlogin: false, rolsuper: false, rolcreaterole: false, rolbypassrls: false };
    const existing = async (name: string, options: string) => {
      await sql(`CREATE ROLE ${name} ${options}; GRANT ${name} TO admin WITH ADMIN OPTION`);
      scratch.defer(() => sql(`DROP OWNED BY ${name}; DROP ROLE ${name}`));
    };

    it('get a role without the powers that they ask for', async () => {
      const create =
        "CREATE ROLE mighty SUPERUSER CREATEROLE BYPASSRLS LOGIN PASSWORD 'x'; ALTER ROLE mighty SUPERUSER";
      expect(await printed(() => scratch.build(create))).to.include('does not get superuser');
      expect(await attributes('mighty')).to.deep.equal([NONE]);
    });

    it('never alter or drop a role that exists', async () => {
      await existing('app_login', 'LOGIN');
      await scratch.build(
        'CREATE ROLE app_login NOLOGIN; ALTER ROLE app_login NOLOGIN; DROP ROLE app_login',
      );
      expect(await attributes('app_login')).to.deep.equal([{ ...NONE, rolcanlogin: true }]);
    });

    for (const text of [
      'GRANT postgres TO CURRENT_USER',
      'CREATE ROLE admin',
      'CREATE ROLE sly IN ROLE pg_read_all_data',
    ]) {
      it(`gain no privileged role by ${text}`, async () => {
        await failure('UNSAFE_ROLE', scratch.build(text, { allowSharedRoles: true }));
      });
    }

    it("refuse a role with rights on staging's tables, unless allowSharedRoles is on", async () => {
      await existing('reporting', '');
      await sql('CREATE TABLE public.revenue (); GRANT SELECT ON public.revenue TO reporting');
      scratch.defer(() => sql('DROP TABLE public.revenue'));
      for (const attempt of [
        () => scratch.build('', { roles: ['reporting'] }),
        () => scratch.build('CREATE ROLE reporting'),
      ]) {
        const { message } = await failure('UNSAFE_ROLE', attempt);
        expect(message).to.include('public.revenue').and.include('allowSharedRoles');
      }
      const db = await scratch.build('', { roles: ['reporting'], allowSharedRoles: true });
      expect(await sqlstate(db.query('TABLE public.revenue'))).to.equal(undefined);
    });

    it('name the option for a role that is missing', async () => {
      const error = await failure(
        'MIGRATION_FAILED',
        scratch.build('CREATE TABLE t (); GRANT SELECT ON t TO nobody_here'),
      );
      expect(error.message).to.include('"roles" option');
    });

    it("turn the database's settings into the role's, or give the GRANT for that", async () => {
      const build = () => scratch.build("ALTER DATABASE app SET app.mode = 'test'");
      if (restricted) {
        const { message } = await failure('MISSING_PRIVILEGE', build);
        expect(message).to.include('GRANT SET ON PARAMETER "app"."mode" TO "admin"');
      } else expect(await column(await build(), 'SHOW app.mode')).to.deep.equal(['test']);
      expect(await sql('SELECT FROM pg_db_role_setting WHERE setrole = 0')).to.deep.equal([]);
    });

    it('let tests switch to a role that they made', async () => {
      const client = await (
        await scratch.context({ migrations: fixture('roles') }).build()
      ).client();
      await client.query("INSERT INTO users (name) VALUES ('seen'), (NULL)");
      client.setContext({ role: 'fixture_reader' });
      expect(await column(client, 'SELECT name FROM users')).to.deep.equal(['seen']);
    });
  });

  describe('and other schemas', () => {
    const scratch = useScratch();

    for (const text of [
      'CREATE SCHEMA billing',
      'CREATE SCHEMA IF NOT EXISTS billing; CREATE TABLE billing.t ()',
    ]) {
      it(`name the file and the option after ${text}`, async () => {
        const migrations = scratch.folder({
          '1_a.sql': 'SELECT 1',
          '2_billing.sql': text,
          '3_c.sql': 'SELECT 1',
        });
        const { message } = await failure(
          'NEEDS_DATABASE',
          scratch.context({ migrations }).build(),
        );
        expect(message).to.include('2_billing.sql').and.include("isolation: 'database'");
        expect(await leftovers()).to.deep.equal([]);
      });
    }

    it("empty only the suite's own schema on DROP SCHEMA public", async () => {
      const db = await scratch.build(
        'CREATE TABLE old (); DROP SCHEMA public CASCADE; CREATE SCHEMA public; CREATE TABLE new ()',
      );
      expect(
        await column(db, 'SELECT tablename FROM pg_tables WHERE schemaname = current_schema'),
      ).to.deep.equal(['new']);
      expect(await sql("SELECT FROM pg_namespace WHERE nspname = 'public'")).to.have.length(1);
    });

    it("are rewritten, as are SQL seeds, while the application's queries never are", async () => {
      const dir = scratch.folder({ 'seed.sql': 'INSERT INTO public.t VALUES (1)' });
      const db = await scratch.build('CREATE TABLE public.t (v int)', {
        seed: seed.sqlfile(`${dir}/seed.sql`),
      });
      expect(await column(db, 'TABLE t')).to.deep.equal([1]);
      expect(await sqlstate(db.query('TABLE public.t'))).to.equal('42P01');
      expect(await sqlstate((await db.client()).query('TABLE public.t'))).to.equal('42P01');
    });
  });

  describe('by other tools', () => {
    const scratch = useScratch();
    const command = (code: string, ...args: string[]) =>
      scratch.context({ migrations: migrate.command([process.execPath, '-e', code, ...args]) });

    it("give a command the role's login and not the admin's, with no shell", async () => {
      const db = await command(
        `const pool = new (require(${JSON.stringify(`${ROOT}/node_modules/pg`)}).Pool)({ allowExitOnIdle: true });
         pool.query('CREATE TABLE t (v text)').then(() =>
           pool.query('INSERT INTO t VALUES ($1), ($2)', [process.argv[1], process.env.TEST_DATABASE_URL]))`,
        '$HOME; *',
      ).build();
      expect(await column(db, 'TABLE t')).to.deep.equal(['$HOME; *', db.url]);
    });

    it("report a command's output without the password", async () => {
      const db = command('console.error("cannot use", process.env.DATABASE_URL); process.exit(4)');
      const { message } = await failure('MIGRATION_FAILED', db.build());
      expect(message)
        .to.include('code 4')
        .and.match(/cannot use postgres:\/\/test_\w+:\*\*\*@/);
      await failure(
        'MIGRATION_FAILED',
        scratch.context({ migrations: migrate.command(['no such tool']) }).build(),
      );
      expect(await leftovers()).to.deep.equal([]);
    });

    it("give a function the role's pool, URL and name", async () => {
      const db = await scratch
        .context({
          async migrations({ pool, url, name }) {
            await pool.query('CREATE TABLE public.t (v text)');
            await queryAt(url, 'INSERT INTO t VALUES ($1), (current_user)', [name]);
          },
        })
        .build();
      expect(await column(db, 'TABLE t')).to.deep.equal([db.name, db.name]);
    });

    it("pass on node-pg-migrate's options", async () => {
      const dir = scratch.folder({
        '1_a.sql': 'CREATE TABLE t AS SELECT txid_current() AS id',
        '2_b.sql': 'INSERT INTO t VALUES (txid_current())',
      });
      for (const singleTransaction of [false, true]) {
        const migrations = { dir, singleTransaction, migrationsTable: 'history', schema: 'public' };
        const db = await scratch.context({ migrations }).build();
        expect(await column(db, 'SELECT DISTINCT id FROM t')).to.have.length(
          singleTransaction ? 1 : 2,
        );
        expect(await column(db, 'SELECT name FROM history')).to.deep.equal(['1_a', '2_b']);
      }
    });

    it("give an error's line in the file as it was written", async () => {
      const text =
        'CREATE TABLE public.t (v int);\nINSERT INTO public.t\n  SELECT v FROM public.t\n  WHERE nope;';
      expect((await failure('MIGRATION_FAILED', scratch.build(text))).message).to.include(
        'up.sql:4',
      );
    });
  });
});
