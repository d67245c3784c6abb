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
    dir = install(folder(), tarball(), 'pg', 'pgsql-test@4.16.2');
    fs.cpSync(fixture('pgsql-test'), dir, { recursive: true });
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
