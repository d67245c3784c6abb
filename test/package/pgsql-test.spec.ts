import fs from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { fixture, queryAt, useScratch, writeFiles } from '../support';
import { EMBEDDED, commands, folder, install, tarball } from './support';

describe('a suite written for pgsql-test', () => {
  const scratch = useScratch();
  const { run } = commands(scratch);
  let dir: string;
  before(() => {
    dir = install(folder(), tarball(), 'pg', 'pgsql-test@4.16.2', 'drizzle-orm@0.45.4');
    fs.cpSync(fixture('pgsql-test'), dir, { recursive: true });
  });

  it('finds every name that pgsql-test exports, and every public method', async () => {
    const script = `const theirs = { ...require('pgsql-test'), ...require('pgsql-test/utils') };
      const ours = require('pg-test-schema/pgsql-test');
      const methodsOf = (object) => object && object !== Object.prototype
        ? [...Object.getOwnPropertyNames(object), ...methodsOf(Object.getPrototypeOf(object))] : [];
      console.log(JSON.stringify([
        ...Object.keys(theirs).filter((name) => !(name in ours)),
        ...Object.keys(theirs.seed).filter((name) => !(name in ours.seed)),
        ...['DbAdmin', 'PgTestClient', 'PgTestConnector'].flatMap((name) =>
          methodsOf(theirs[name].prototype).filter((method) => !(method in ours[name].prototype))),
      ]));`;
    writeFiles(dir, { 'missing.js': script });
    // Their declarations mark these as private or protected.
    expect(JSON.parse(await run(dir, 'node missing.js'))).to.have.members([
      ...['getEnv', 'run', 'safeDropDb', 'shouldEnhanceErrors', 'ensureConnected'],
      ...['poolKey', 'dbKey', 'registerConnect', 'awaitPendingConnects'],
    ]);
  });

  it("runs Drizzle on db.client, with db's role and rollback", async () => {
    const script = `import { sql } from 'drizzle-orm';
      import { drizzle } from 'drizzle-orm/node-postgres';
      import { getConnections } from 'pg-test-schema/pgsql-test';
      const { db, pg, teardown } = await getConnections();
      await pg.query('CREATE TABLE t (who text); GRANT ALL ON t TO authenticated');
      await db.beforeEach();
      db.auth();
      const orm = drizzle({ client: db.client });
      await orm.transaction((tx) => tx.execute(sql\`INSERT INTO t VALUES (current_user)\`));
      const during = await db.any('TABLE t');
      await db.afterEach();
      console.log(JSON.stringify([during, await pg.any('TABLE t')]));
      await teardown();`;
    writeFiles(dir, { 'drizzle.mjs': script });
    const output = await run(dir, 'node drizzle.mjs', EMBEDDED);
    expect(output).to.include('[[{"who":"authenticated"}],[]]');
  });

  for (const entry of ['pgsql-test', 'pg-test-schema/pgsql-test']) {
    it(`passes when it imports ${entry}`, async () => {
      // A server of its own, since the real one leaves roles behind.
      const { cluster, superUrl } = await scratch.server();
      if (entry === 'pgsql-test') {
        await queryAt(superUrl, 'CREATE ROLE anonymous; CREATE ROLE authenticated');
        await queryAt(superUrl, 'CREATE ROLE administrator BYPASSRLS');
      }
      const suite = fs.readFileSync(join(dir, 'suite.js'), 'utf8');
      writeFiles(dir, { 'moved.js': suite.replace("('pgsql-test')", `('${entry}')`) });
      const output = await run(dir, 'node --test moved.js', {
        ...EMBEDDED,
        PGHOST: '127.0.0.1',
        PGPORT: String(cluster.port),
        PGUSER: 'postgres',
        PGPASSWORD: cluster.password,
      });
      expect(output).to.match(/pass 11$/m);
    });
  }
});
