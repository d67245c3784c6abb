import { expect } from 'chai';
import { Client } from 'pg';
import {
  adminUrl,
  column,
  creatorUrl,
  leftovers,
  queryAt,
  sleep,
  sql,
  superUrl,
  until,
  useScratch,
} from '../support';
import { markerOf, moveToAnotherMachine, startSuite, sweepByBuilding } from '../support/suites';

const roles = async () =>
  (await leftovers()).flatMap((name) => name.match(/^role (.*)/)?.[1] ?? []);
const waiting = (pattern: string) =>
  until(`a backend waits in ${pattern}`, async () => {
    const text =
      "SELECT FROM pg_stat_activity WHERE query ~ $1 AND wait_event_type ~ 'Lock|Timeout'";
    return (await sql(text, [pattern])).length > 0;
  });

describe('the sweep', () => {
  const scratch = useScratch();
  /** Holds a lock until the function that it returns is called. */
  const block = async (statement: string) => {
    const client = new Client(superUrl());
    await client.connect();
    await client.query(`BEGIN; ${statement}`);
    scratch.defer(() => client.end());
    return () => client.query('ROLLBACK');
  };

  for (const isolation of ['schema', 'database'] as const) {
    it(`leaves only the live suite after kill -9 at each phase, with ${isolation} isolation`, async () => {
      const env = { TEST_DATABASE_URL: creatorUrl() };
      const options = `{ isolation: '${isolation}', timeout: 60000 }`;
      const live = await scratch.build('CREATE TABLE t AS SELECT 1 AS v', {
        connection: creatorUrl(),
      });
      const onlyLive = await leftovers();
      const start = (migrations: string) =>
        scratch.node(`await new DbContext({ ...${options}, migrations: ${migrations} }).build()`, {
          env,
        });

      const testing = await startSuite(scratch, options, env);
      const closing = await startSuite(scratch, options, env);
      const migrating = start(
        "({ pool }) => pool.query('CREATE TABLE t (); SELECT pg_sleep(600)')",
      );
      await waiting('pg_sleep\\(600');

      // Creating and closing both stop at this lock, in the middle of their work.
      const unblock = await block(
        `LOCK ${isolation === 'schema' ? 'pg_db_role_setting' : 'pg_database'} IN SHARE MODE`,
      );
      closing.child.stdin!.write('close\n');
      await waiting('DROP (OWNED|DATABASE)');
      const creating = start('false');
      await waiting('ALTER ROLE .* SET|CREATE DATABASE');

      for (const { child, done } of [testing, closing, migrating, creating]) {
        child.kill('SIGKILL');
        await done;
      }
      await unblock();
      expect((await roles()).length).to.be.above(2);
      expect(await sweepByBuilding(scratch, env)).to.equal('');
      expect(await leftovers()).to.deep.equal(onlyLive);
      expect(await column(live, 'TABLE t')).to.deep.equal([1]);
    });
  }

  it('waits for the statement that a killed process left running', async () => {
    const env = { TEST_DATABASE_URL: creatorUrl() };
    const closing = await startSuite(scratch, "{ isolation: 'database', timeout: 60000 }", env);
    const unblock = await block('LOCK pg_db_role_setting IN SHARE MODE');
    closing.child.stdin!.write('close\n');
    await waiting('DROP DATABASE');
    await closing.kill();
    const [stderr] = await Promise.all([sweepByBuilding(scratch, env), sleep(2000).then(unblock)]);
    expect(stderr).to.equal('');
    expect(await leftovers()).to.deep.equal([]);
  });

  it("takes another machine's suite once it is dead, and not before", async () => {
    const suite = await startSuite(scratch);
    await moveToAnotherMachine(suite.name);
    await sweepByBuilding(scratch);
    expect(await roles()).to.deep.equal([suite.name]);
    await suite.kill();
    await sweepByBuilding(scratch);
    expect(await leftovers()).to.deep.equal([]);
  });

  it('spares a live suite that has lost all its connections, on any machine', async () => {
    const suite = await startSuite(scratch);
    await moveToAnotherMachine(suite.name);
    await sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename <> 'postgres'");
    await sweepByBuilding(scratch);
    await suite.call('reset');
    await suite.call('close');
    expect(await leftovers()).to.deep.equal([]);
  });

  it('spares a stopped process of this machine, which cannot reconnect', async () => {
    const suite = await startSuite(scratch);
    suite.child.kill('SIGSTOP');
    await sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename <> 'postgres'");
    await sweepByBuilding(scratch);
    suite.child.kill('SIGCONT');
    await suite.call('reset');
    await suite.call('close');
    expect(await leftovers()).to.deep.equal([]);
  });

  it('spares look-alikes, also with a copied or self-written marker', async () => {
    const suite = await startSuite(scratch);
    const marker = await markerOf(suite.name);
    await suite.kill();
    const names = ['test_0000000000000001', 'test_0000000000000002', 'test_0000000000000003'];
    for (const name of names) {
      await queryAt(
        adminUrl(),
        `CREATE ROLE ${name}; GRANT ${name} TO admin; CREATE SCHEMA ${name} AUTHORIZATION ${name}`,
      );
      scratch.defer(() => sql(`DROP SCHEMA ${name}; DROP ROLE ${name}`));
    }
    const [{ oid }] = await sql(`SELECT '${names[2]}'::regrole::oid AS oid`);
    await sql(`COMMENT ON ROLE ${names[1]} IS '${JSON.stringify({ ...marker, name: names[1] })}';
      COMMENT ON SCHEMA ${names[2]} IS '${JSON.stringify({ ...marker, name: names[2], oid })}'`);
    await sweepByBuilding(scratch);
    expect(await roles()).to.have.members(names);
  });

  it('recognises a marker of format 1', async () => {
    const name = 'test_from_format_1';
    await queryAt(
      adminUrl(),
      `CREATE ROLE ${name}; GRANT ${name} TO admin; CREATE SCHEMA ${name} AUTHORIZATION ${name}`,
    );
    const [{ oid, now }] = await sql(`SELECT '${name}'::regrole::oid AS oid, now()`);
    await sql(
      `COMMENT ON ROLE ${name} IS '{"pg-test-schema":1,"kind":"context","name":"${name}","oid":${oid},"database":"app","isolation":"schema","state":"live","created":"${now.toISOString()}","owner":{"host":"ci","pid":7,"machine":"0123","start":""},"run":"r"}'`,
    );
    await sweepByBuilding(scratch);
    expect(await leftovers()).to.deep.equal([]);
  });

  it('reports an orphan that it must not drop, and lets the build go on', async () => {
    const suite = await startSuite(scratch);
    await sql(`CREATE VIEW public.report AS TABLE ${suite.name}.t`);
    await suite.kill();
    expect(await sweepByBuilding(scratch)).to.include('public.report');
    await sql('DROP VIEW public.report');
    await sweepByBuilding(scratch);
    expect(await leftovers()).to.deep.equal([]);
  });

  it("frees a dead run's chosen name for the next", async () => {
    await (await scratch.context().build()).close();
    const { done } = scratch.node(
      "await new DbContext().build('chosen'); process.kill(process.pid, 'SIGKILL')",
    );
    await done;
    expect((await scratch.context().build('chosen')).name).to.equal('chosen');
  });
});
