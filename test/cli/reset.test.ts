import { join } from 'node:path';
import { expect } from 'chai';
import { ROOT, adminUrl, leftovers, useScratch } from '../support';

const MAIN = join(ROOT, 'dist/cli/main.js');

/** `app` is the application's own connection, which stays open over a reset. */
const program = (code: string) => `
  const { execFileSync } = require('node:child_process');
  const lib = require(${JSON.stringify(ROOT)}), pg = require(${JSON.stringify(require.resolve('pg'))});
  const app = new pg.Pool({ connectionString: process.env.DATABASE_URL, allowExitOnIdle: true });
  const add = () => app.query('INSERT INTO t DEFAULT VALUES');
  const show = async () => console.log((await app.query('TABLE t ORDER BY id')).rows.map((row) => row.id).join());
  (async () => { ${code} })();`;

describe('inside run', () => {
  const scratch = useScratch();
  const cli = (args: string[], options = {}) => {
    const cwd = scratch.folder({
      'package.json': '{}',
      'migrations/1_t.sql': 'CREATE TABLE t (id serial); INSERT INTO t DEFAULT VALUES',
      'pg-test-schema.config.json': JSON.stringify(options),
    });
    return scratch.start(process.execPath, [MAIN, ...args], { cwd }).done;
  };
  const printedBy = async (code: string, options = {}) => {
    const result = await cli(['run', '--', process.execPath, '-e', program(code)], options);
    expect(result).to.include({ code: 0, stderr: '' });
    return result.stdout.trim().split('\n');
  };
  afterEach(async () => expect(await leftovers()).to.deep.equal([]));

  it("the command reset undoes the application's rows and sequences", async () => {
    const lines = await printedBy(`await add(); await add(); await show();
      execFileSync(process.execPath, [${JSON.stringify(MAIN)}, 'reset']);
      await show(); await add(); await show();`);
    expect(lines).to.deep.equal(['1,2,3', '1', '1,2']);
  });

  it("attach() reaches the application's context, and lets the process end", async () => {
    const lines = await printedBy(`const db = await lib.attach();
      await add(); console.log(JSON.stringify((await db.changes()).t.inserted));
      await db.reset(); await show();
      await db.query('INSERT INTO t DEFAULT VALUES'); await db.checkpoint();
      await add(); await db.reset(); await show();`);
    expect(lines).to.deep.equal(['[{"id":2}]', '1', '1,2']);
  });

  it('TEST_DATABASE_URL names the context, and a DbContext still builds another', async () => {
    const lines = await printedBy(`const { name } = await lib.attach();
      console.log(new URL(process.env.TEST_DATABASE_URL).username === name);
      await app.end();
      const other = await new lib.DbContext().build();
      console.log(other.name === name); await other.close();`);
    expect(lines).to.deep.equal(['true', 'false']);
  });

  it('env can leave TEST_DATABASE_URL alone', async () => {
    const options = { env: { TEST_DATABASE_URL: false } };
    const lines = await printedBy('console.log(process.env.TEST_DATABASE_URL)', options);
    expect(lines).to.deep.equal([process.env.TEST_DATABASE_URL]).and.deep.equal([adminUrl()]);
  });

  it('is the only place for reset, which says so elsewhere', async () => {
    const { code, stderr } = await cli(['reset']);
    expect(code).to.equal(1);
    expect(stderr).to.include('NO_CONTEXT').and.include('pg-test-schema run');
  });
});
