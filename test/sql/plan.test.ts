import { join, relative } from 'node:path';
import { expect } from 'chai';
import { DbContextError, migrate, seed } from '../../src';
import { findPlan, readPlan } from '../../src/sql/plan';
import { fixture, useScratch, writeFiles, type Files } from '../support';

describe('plans', () => {
  const scratch = useScratch();
  let dir: string;
  beforeEach(() => (dir = scratch.folder()));

  function write(files: Files, empty: string[] = []): void {
    writeFiles(dir, { ...files, ...Object.fromEntries(empty.map((name) => [name, ''])) });
  }

  /** A module with one change, named as its folder. */
  function writeModule(folder: string, requires: string, change = 'main'): void {
    const name = folder.split('/').at(-1);
    write({
      [`${folder}/launchql.plan`]: `%project=${name}\n${change}`,
      [`${folder}/${name}.control`]: `# requires = 'nothing'\nrequires = '${requires}'`,
      [`${folder}/deploy/main.sql`]: '',
    });
  }

  const scripts = (folder = '.') =>
    readPlan(join(dir, folder)).scripts.map((path) => relative(dir, path).replaceAll('\\', '/'));

  function expectRefusal(folder: string, code: string, text: string): void {
    expect(() => scripts(folder))
      .to.throw(DbContextError, text)
      .with.property('code', code);
  }

  it('deploys a Sqitch project, with both versions of a reworked change', async () => {
    const context = await scratch.context({ migrations: migrate.plan(fixture('sqitch')) }).build();
    const { rows } = await context.query(
      "SELECT loan_limit(1) AS books, obj_description('loan_limit'::regproc, 'pg_proc') AS note",
    );
    expect(rows).to.deep.equal([{ books: 5, note: 'Since v1.0.0' }]);
  });

  it('deploys a plan as a seed', async () => {
    const context = scratch.context({ migrations: false, seed: seed.sqitch(fixture('sqitch/db')) });
    await context.build();
    const { rows } = await context.query('SELECT name FROM members');
    expect(rows).to.deep.equal([{ name: 'Front desk' }]);
  });

  it('deploys a pgpm module after the modules and extensions that it requires', async () => {
    const context = scratch.context({ migrations: migrate.plan(fixture('pgpm/packages/shop')) });
    await context.build();
    await context.query("INSERT INTO accounts (email) VALUES ('Ada@example.com')");
    const { rows } = await context.query(
      "INSERT INTO carts (account_id) SELECT id FROM accounts WHERE email = 'ADA@example.com' RETURNING token",
    );
    expect(rows[0].token).to.have.length(16);
  });

  it('finds a plan only where there is one', () => {
    expect(findPlan(fixture('sqitch'))).to.equal(fixture('sqitch/db/sqitch.plan'));
    expect(findPlan(fixture('drizzle'))).to.equal(undefined);
    expect(findPlan(join(dir, 'nowhere'))).to.equal(undefined);
    expectRefusal('.', 'FILE_NOT_FOUND', `No plan in ${dir}`);
  });

  it('reads a plan as an editor on Windows saves it', () => {
    const plan =
      '\uFEFF% project = p\r\n\r\n  + b # first\r\na[b]\t2024-01-05T09:30:00Z A <a@b>\r\n';
    write({ 'sqitch.plan': Buffer.from(plan, 'utf16le') }, ['deploy/a.sql', 'deploy/b.sql']);
    expect(scripts()).to.deep.equal(['deploy/b.sql', 'deploy/a.sql']);
  });

  it('finds each version of a change under any tag before its next rework', () => {
    const expected = ['deploy/a@v2.sql', 'deploy/b.sql', 'deploy/a@v3.sql', 'deploy/a.sql'];
    write({ 'sqitch.plan': 'a\n@v1\nb\n@v2\na [a@v2]\n@v3\n@v4\na [a@v4]\n@v5' }, expected);
    expect(scripts()).to.deep.equal(expected);
  });

  it("follows sqitch.conf, where a target's settings beat the engine's and the core's", () => {
    const conf = [
      '[core]\nplan_file = wrong.plan\nextension = ddl ; not sql\nreworked_dir = old',
      '[engine "pg"]\ntarget = dev\nplan_file = "my plans/pg.plan"\ndeploy_dir = wrong',
      '[engine "sqlite"]\nplan_file = wrong.plan',
      '[target "dev"]\ndeploy_dir = up',
    ];
    const expected = ['old/deploy/a@v1.ddl', 'up/a.ddl'];
    write({ 'sqitch.conf': conf.join('\n'), 'my plans/pg.plan': 'a\n@v1\na' }, expected);
    expect(scripts()).to.deep.equal(expected);
  });

  it('deploys each required module of the workspace once, and no copy of one', () => {
    write({ 'launchql.json': '{}' });
    writeModule('packages/app', 'plpgsql, left, right, uuid-ossp');
    writeModule('packages/left', 'base');
    writeModule('packages/right', 'base,citext');
    writeModule('packages/right/dist/right', '');
    writeModule('extensions/@scope/base', 'citext');
    writeModule('node_modules/base', '');
    expect(scripts('packages/app')).to.deep.equal(
      ['extensions/@scope/base', 'packages/left', 'packages/right', 'packages/app'].map(
        (folder) => `${folder}/deploy/main.sql`,
      ),
    );
    expect(readPlan(join(dir, 'packages/app')).extensions).to.deep.equal(['citext', 'uuid-ossp']);
  });

  it('refuses modules that require each other', () => {
    writeModule('a', 'b');
    writeModule('b', 'a');
    expectRefusal('a', 'INVALID_CONFIG', 'require each other');
  });

  it('names a required module that is not installed', () => {
    writeModule('a', 'b', 'main [b:main]');
    expectRefusal('a', 'FILE_NOT_FOUND', 'launchql.plan:2: the module "b"');
  });

  const refusals: [what: string, plan: string, code: string, text: string][] = [
    ['a change without a script', 'a\nc', 'FILE_NOT_FOUND', ':2: "c" has no deploy script'],
    ['a rework without its old script', 'a\n@v1\na', 'FILE_NOT_FOUND', 'a@v1.sql'],
    ['a change planned twice', 'a\nb\na', 'INVALID_CONFIG', ':1: "a" is planned twice'],
    ['a change above what it requires', 'a [b]\nb', 'INVALID_CONFIG', ':1: "a" requires "b"'],
    ['an empty file', '', 'INVALID_CONFIG', 'sqitch.plan is empty'],
    ['a revert', 'a\n-a', 'INVALID_CONFIG', ':2: a plan cannot revert'],
    ['a merge conflict', 'a\n<<<<<<< HEAD\nb', 'INVALID_CONFIG', ':2: "<<<<<<< HEAD" is not'],
  ];
  for (const [what, plan, code, text] of refusals) {
    it(`refuses ${what}`, () => {
      write({ 'sqitch.plan': plan }, ['deploy/a.sql', 'deploy/b.sql']);
      expectRefusal('.', code, text);
    });
  }
});
