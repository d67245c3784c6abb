import { expect } from 'chai';
import { DbContext, migrate } from '../../src';
import {
  ROOT,
  creatorUrl,
  failure,
  leftovers,
  printed,
  queryAt,
  superUrl,
  useDatabase,
  useScratch,
} from '../support';

describe('after any tool has run', () => {
  after(() => DbContext.closeAll());
  const database = useDatabase();
  const scratch = useScratch();
  const connection = () => creatorUrl(database);
  /** As for a command, this SQL does not pass through the library. */
  const build = (text: string, more = {}) =>
    scratch
      .context({ connection: connection(), migrations: ({ url }) => queryAt(url, text), ...more })
      .build();

  before(() =>
    queryAt(
      superUrl(database),
      `CREATE TYPE enum_users_role AS ENUM ('staging'); CREATE TABLE "Plans" (id serial PRIMARY KEY);
       CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
       CREATE EXTENSION hstore; GRANT ALL ON "Plans", "Plans_id_seq" TO PUBLIC`,
    ),
  );

  const DEPENDENT = {
    'CREATE TABLE t (role public.enum_users_role)': 'public.enum_users_role',
    'CREATE TABLE t (roles public.enum_users_role[])': 'public.enum_users_role',
    'CREATE TABLE t (plan int REFERENCES public."Plans")': 'public.Plans',
    'CREATE VIEW v AS TABLE public."Plans"': 'public.Plans',
    [`CREATE TABLE t (id int DEFAULT nextval('public."Plans_id_seq"'))`]: 'public.Plans_id_seq',
    'CREATE TABLE t (); CREATE TRIGGER g BEFORE INSERT ON t EXECUTE FUNCTION public.touch()':
      'public.touch',
  };
  for (const [text, name] of Object.entries(DEPENDENT)) {
    it(`a dependency on staging is refused, until it is accepted: ${text}`, async () => {
      const { message } = await failure('FOREIGN_DEPENDENCY', build(text));
      expect(message).to.include(`allowDependencies: ["${name}"]`);
      expect(await leftovers({ url: superUrl(database), parked: false })).to.deep.equal([]);
      await build(text, { allowDependencies: [name] });
    });
  }

  it('a dependency is accepted by its bare name or by true, and by no other name', async () => {
    const text = 'CREATE TABLE t (role public.enum_users_role)';
    await build(text, { allowDependencies: ['enum_users_role'] });
    await build(text, { allowDependencies: true });
    await failure(
      'FOREIGN_DEPENDENCY',
      build(text, { allowDependencies: ['other.enum_users_role'] }),
    );
  });

  it("a dependency on an extension in staging's schema is no fault", async () => {
    const text =
      'CREATE TABLE t (a public.hstore, b public.hstore[]); CREATE INDEX ON t USING gin (a)';
    expect(await printed(() => build(text))).to.equal('');
  });

  for (const options of [{}, { isolation: 'database' }, { isolation: 'database', reuse: false }]) {
    it(`a context with nothing but a history gets a warning, with ${JSON.stringify(options)}`, async () => {
      const history = 'CREATE TABLE knex_migrations (id serial PRIMARY KEY)';
      const more = { ...options, extensions: ['citext'] };
      expect(await printed(() => build(history, more))).to.include('still empty');
      expect(await printed(() => build('', { ...more, migrations: false }))).to.equal('');
    });
  }

  it('a failure that a database would cure names that option, though the tool only prints it', async () => {
    const code = `new (require(${JSON.stringify(`${ROOT}/node_modules/pg`)}).Pool)().query('CREATE SCHEMA queue')
      .catch((error) => (console.log(error.message), process.exit(1)))`;
    const migrations = migrate.command([process.execPath, '-e', code]);
    const { message } = await failure('MIGRATION_FAILED', build('', { migrations }));
    expect(message)
      .to.include('permission denied for database')
      .and.include("isolation: 'database'");
    const own = await failure(
      'MIGRATION_FAILED',
      build('TABLE public.nope', { isolation: 'database' }),
    );
    expect(own.message).not.to.include('isolation');
  });
});
