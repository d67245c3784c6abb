import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { expect } from 'chai';
import { DbContext, migrate } from '../../src';
import { describeLogin } from '../../src/config/login';
import { resolveSettings } from '../../src/config/settings';
import { CACHED_AT_MOST } from '../../src/reuse/evict';
import { OwnRun } from '../../src/reuse/run';
import { column, creatorUrl, failure, leftovers, queryAt, sql, superUrl } from '../support';
import { until, useScratch, writeFiles } from '../support';
import { cli, completeRun, project, startRun, table } from '../support/cache';
import { markerOf, sweepByBuilding } from '../support/suites';

describe('the cache on a named server', () => {
  const scratch = useScratch();
  const env = () => ({ TEST_DATABASE_URL: creatorUrl() });
  const roles = async () => (await leftovers()).filter((name) => name.startsWith('role'));
  beforeEach(() =>
    scratch.defer(async () => {
      await DbContext.closeAll();
      await cli(scratch, scratch.folder(), ['prune', '--all'], env());
      expect(await leftovers()).to.deep.equal([]);
    }),
  );

  /** A whole run with one suite, within this process. */
  async function run(options: object, work?: (db: DbContext) => Promise<unknown>) {
    const all = { cache: true, connection: creatorUrl(), ...options };
    const { run } = new OwnRun(describeLogin(resolveSettings(all).admin!));
    scratch.env({ PG_TEST_SCHEMA_RUN: JSON.stringify(run) });
    const db = await scratch.context(all).build();
    const [row] = (await db.query('TABLE t')).rows;
    await work?.(db);
    await DbContext.closeAll();
    return { name: db.name, ...row };
  }

  for (const isolation of ['schema', 'database']) {
    describe(`with ${isolation} isolation`, () => {
      const folder = () =>
        project(scratch, { 'migrations/1_a.sql': table(1) }, { cache: true, isolation });

      it('gives each worker of the next run a context, without the migration engine', async () => {
        const [cwd, options] = [folder(), { env: env(), workers: 2 }];
        const first = await completeRun(scratch, cwd, options);
        const second = await completeRun(scratch, cwd, options);
        expect(second.seen).to.have.deep.members(first.seen);
        expect(second.engines).to.deep.equal([]);
        const listed = JSON.parse((await cli(scratch, cwd, ['list', '--json'], env())).stdout);
        expect([...new Set(listed.map(({ state }) => state))]).to.deep.equal(['cached']);
        expect((await cli(scratch, cwd, ['prune'], env())).stdout).to.equal('Nothing to drop.\n');
      });

      it('never gives one context to two runs, and outlives a run that is killed', async () => {
        const cwd = folder();
        await completeRun(scratch, cwd, { env: env() });
        const during = 'await new Promise(() => process.stdin.resume())';
        const runs = [1, 2].map(() => startRun(scratch, cwd, { env: env(), during }));
        await until('both have built', () => runs.every(({ output }) => output.stdout));
        const seen = runs.map(({ output }) => JSON.parse(output.stdout));
        expect(seen.map(({ v }) => v)).to.deep.equal(['1', '1']);
        expect(seen[0].name).to.not.equal(seen[1].name);
        for (const { child, done } of runs) await (child.kill('SIGKILL'), done);
        expect((await completeRun(scratch, cwd, { env: env() })).v).to.equal('1');
        expect(await roles()).to.not.include(`role ${seen[0].name}`);
      });

      it('goes by content, and drops what an edit has made stale', async () => {
        const dir = scratch.folder({ '1.sql': table(1) });
        const options = { migrations: migrate.sql(dir), isolation };
        const first = await run(options);
        writeFiles(dir, { '1.sql': table(1) });
        expect(await run(options)).to.deep.equal(first);
        const count = (await roles()).length;
        writeFiles(dir, { '1.sql': table(2) });
        expect((await run(options)).v).to.equal('2');
        writeFiles(dir, { '2.sql': 'UPDATE t SET v = 3' });
        expect((await run(options)).v).to.equal('3');
        expect(await roles()).to.have.length(count);
      });

      it('does not pass on what a suite, or anyone since, has done to a context', async () => {
        const options = { migrations: scratch.script(table(1)), isolation };
        const untouched = async (db: DbContext) =>
          expect((await db.query('TABLE t')).fields).to.have.length(2);
        const tamper = (name: string, text: string) =>
          queryAt(
            superUrl(isolation === 'database' ? name : 'app'),
            `SET search_path = ${name}, public; ${text}`,
          );
        await run(options, (db) => db.query('ALTER TABLE t ADD more int'));
        const { name } = await run(options, untouched);
        await tamper(name, "UPDATE t SET v = 'tampered'");
        expect(await run(options)).to.include({ name, v: '1' });
        await tamper(name, 'ALTER TABLE t ADD more int');
        await run(options, untouched);
        expect(await roles()).to.not.include(`role ${name}`);
      });
    });
  }

  it('is off unless it is asked for, and when the variable says so', async () => {
    const options = { migrations: scratch.script(table(1)) };
    await run({ ...options, cache: undefined });
    expect(await leftovers()).to.deep.equal([]);
    const cached = await run(options);
    scratch.env({ PG_TEST_SCHEMA_CACHE: '0' });
    expect((await run(options)).migration).to.not.equal(cached.migration);
    expect(await roles()).to.deep.equal([`role ${cached.name}`]);
    scratch.env({ PG_TEST_SCHEMA_CACHE: 'never' });
    await failure('INVALID_CONFIG', run(options));
  });

  it('keeps apart what other options have built, and shares across those that come later', async () => {
    const options = { migrations: scratch.script(table(1)) };
    const { migration } = await run(options);
    for (const more of [
      { roles: ['cache_user'] },
      { prefix: 'other_' },
      { extensions: ['plpgsql'] },
    ]) {
      expect((await run({ ...options, ...more })).migration).to.not.equal(migration);
    }
    expect((await run({ ...options, timeout: 6000, preserve: ['t'] })).migration).to.equal(
      migration,
    );
  });

  it('is not used by another version of the package', async () => {
    const cwd = project(scratch, { 'migrations/1_a.sql': table(1) }, { cache: true });
    const first = await completeRun(scratch, cwd, { env: env() });
    const manifest = JSON.stringify(join(__dirname, '../../package.json'));
    const before = `require(${manifest}).version = '99.0.0'`;
    const second = await completeRun(scratch, cwd, { env: env(), before });
    expect(second.migration).to.not.equal(first.migration);
  });

  it('expires by the next midnight, and is then swept', async () => {
    const options = { migrations: scratch.script(table(1)) };
    const { name, migration } = await run(options);
    const marker = await markerOf(name);
    const [{ soon }] = await sql(
      "SELECT $1 <= date_trunc('day', now(), 'UTC') + '24 h' AND $1 > now() AS soon",
      [marker.reusable.expires],
    );
    expect(soon).to.equal(true);
    marker.reusable.expires = marker.created;
    marker.owner.start = 'of a process that has ended';
    await sql(`COMMENT ON ROLE ${name} IS '${JSON.stringify(marker)}'`);
    expect((await run(options)).migration).to.not.equal(migration);
    await sweepByBuilding(scratch, { ...env(), PG_TEST_SCHEMA_RUN: '' });
    expect(await roles())
      .to.have.length(1)
      .and.not.include(`role ${name}`);
  });

  it('holds a bounded number of contexts, and drops the oldest', async () => {
    const migrations = scratch.script(table(1));
    const names: string[] = [];
    for (let n = 0; n < CACHED_AT_MOST + 2; n++) {
      names.push(`role ${(await run({ migrations, prefix: `p${n}_` })).name}`);
    }
    expect(await roles()).to.have.members(names.slice(1));
  });

  it('migrates again after the template that it started from was written to', async () => {
    const template = `fresh_${randomUUID().slice(0, 8)}`;
    await sql(`CREATE DATABASE ${template} IS_TEMPLATE true`);
    scratch.defer(async () => {
      await sql(`ALTER DATABASE ${template} IS_TEMPLATE false`);
      await sql(`DROP DATABASE ${template}`);
    });
    const options = { migrations: scratch.script(table(1)), isolation: 'database', template };
    const first = await run(options);
    expect(await run(options)).to.deep.equal(first);
    await queryAt(superUrl(template), 'CREATE TABLE added ()');
    await until('the statistics show it', async () => (await run(options)).name !== first.name);
    await run(options, async (db) =>
      expect(await column(db, "SELECT to_regclass('added')::text")).to.deep.equal(['added']),
    );
  });
});
