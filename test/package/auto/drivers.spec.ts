import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { useScratch, writeFiles } from '../../support';
import { commands } from '../support';
import { HEADS, useProject } from './project';

describe('a foreign login under an auto entry', () => {
  const scratch = useScratch();
  const { run } = commands(scratch);
  const project = useProject();

  it('never reaches the server, from pg or postgres.js, with or without TLS', async () => {
    const dir = scratch.folder();
    const [cert, key] = [join(dir, 'cert'), join(dir, 'key')];
    const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost'.split(' ');
    execFileSync('openssl', [...request, '-keyout', key, '-out', cert], { stdio: 'ignore' });
    fs.chmodSync(dir, 0o755);
    if (process.getuid!() === 0) fs.chownSync(key, 65534, 65534);
    const settings = { ssl: 'on', ssl_cert_file: cert, ssl_key_file: key, log_connections: 'on' };
    const server = await scratch.server(settings);

    writeFiles(project.dir, {
      'drivers/a.test.mjs': `${HEADS.node} import postgres from 'postgres';
        const drivers = {
          async pg(url, ssl) {
            const pool = new pg.Pool({ connectionString: url, ssl });
            await pool.query('SELECT').finally(() => pool.end());
          },
          async postgres(url, ssl) {
            const sql = postgres(url, { ssl });
            await sql.unsafe('SELECT').finally(() => sql.end());
          },
        };
        for (const [name, query] of Object.entries(drivers)) for (const ssl of [false, { rejectUnauthorized: false }]) {
          it(name, async () => {
            await query(process.env.DATABASE_URL, ssl);
            const refusal = { code: 'FOREIGN_CONNECTION', message: /creator@127.0.0.1:${server.cluster.port}.app.*allowConnections/ };
            await assert.rejects(query('${server.adminUrl.replace('admin', 'creator')}', ssl), refusal);
          });
        }`,
    });
    const command = 'node --import pg-test-schema/auto/node drivers/a.test.mjs';
    expect(await run(project.dir, command, { TEST_DATABASE_URL: server.adminUrl })).to.match(
      /pass 4$/m,
    );
    const log = fs.readFileSync(join(server.cluster.dir, 'log'), 'utf8');
    expect(log)
      .to.match(/user=test_.*SSL enabled/)
      .and.not.include('creator');
  });
});
