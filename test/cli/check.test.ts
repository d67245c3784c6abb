import { join } from 'node:path';
import { expect } from 'chai';
import { ROOT, creatorUrl, leftovers, queryAt, useScratch, type Files } from '../support';

const TABLE = { 'migrations/1_t.sql': 'CREATE TABLE t (v int)' };
const uses = (name: string) => ({ 'package.json': `{ "dependencies": { "${name}": "*" } }` });
const config = (options: object) => ({ 'pg-test-schema.config.json': JSON.stringify(options) });

describe('check', () => {
  const scratch = useScratch();
  const check = async (files: Files, url = creatorUrl()) => {
    const cwd = scratch.folder({ '.git': '', 'package.json': '{}', ...files });
    const args = [join(ROOT, 'dist/cli/main.js'), 'check', '--json', '--url', url];
    const { code, stdout } = await scratch.start(process.execPath, args, { cwd }).done;
    const { ready, steps } = JSON.parse(stdout);
    expect(code).to.equal(ready ? 0 : 1);
    const found = steps
      .filter(({ name, status }) => status !== 'ok' && name !== 'reach')
      .map(({ name, status, detail }) => `${status} ${name}: ${detail}`);
    return { ready, steps, found: found.join('\n') };
  };
  afterEach(async () => expect(await leftovers()).to.deep.equal([]));

  const CANNOT_WORK: Record<string, [Files, RegExp]> = {
    'no migrations': [{}, /^fault project: No migrations were found.* init/],
    'migrations that create nothing': [{ 'migrations/1_t.sql': 'SELECT 1' }, /^fault build/],
    'migrations that create nothing in a database': [
      { 'migrations/1_t.sql': 'SELECT 1', ...config({ isolation: 'database' }) },
      /^fault build/,
    ],
    'Prisma in a schema': [
      { ...TABLE, ...uses('@prisma/client') },
      /^fault project: Prisma.*isolation: 'database'/,
    ],
    'a job queue in a schema': [{ ...TABLE, ...uses('pg-boss') }, /^fault project: pg-boss/],
  };
  for (const [what, [files, fault]] of Object.entries(CANNOT_WORK)) {
    it(`is not ready with ${what}`, async () => {
      const { ready, found } = await check(files);
      expect(ready).to.equal(false);
      expect(found).to.match(fault);
    });
  }

  const CAN_WORK: Record<string, Files> = {
    'migrations declined': config({ migrations: false }),
    'Prisma in a database': {
      ...TABLE,
      ...uses('@prisma/client'),
      ...config({ isolation: 'database' }),
    },
    'Prisma told its schema': {
      ...TABLE,
      ...uses('@prisma/client'),
      ...config({ env: { DB_SCHEMA: 'schema' } }),
    },
  };
  for (const [what, files] of Object.entries(CAN_WORK)) {
    it(`is ready with ${what}`, async () => {
      expect(await check(files)).to.include({ ready: true, found: '' });
    });
  }

  it('warns of queries that say public, and of variables that are not redirected', async () => {
    const { ready, found } = await check({
      ...TABLE,
      'db.js': "connect(process.env.DB_HOST, process.env.DB_NAME).query('SELECT FROM public.t')",
    });
    expect(ready).to.equal(true);
    expect(found).to.match(/^warning project: db.js names .*\n.*"DB_HOST":"host"/);
  });

  it('builds nothing on a server whose replication a test would halt', async () => {
    const { superUrl, adminUrl } = await scratch.server({ wal_level: 'logical' });
    await queryAt(superUrl, 'CREATE PUBLICATION everything FOR ALL TABLES');
    const withoutSlot = await check(TABLE, adminUrl);
    expect(withoutSlot.ready).to.equal(true);

    await queryAt(superUrl, "SELECT pg_create_logical_replication_slot('reader', 'pgoutput')");
    const { ready, steps, found } = await check(TABLE, adminUrl);
    expect(ready).to.equal(false);
    expect(steps.at(-1)).to.include({ name: 'harm', code: 'UNSAFE_SERVER' });
    expect(found).to.include('everything');
  });
});
