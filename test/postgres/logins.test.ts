import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect } from 'chai';
import { Pool } from 'pg';
import { toLogin } from '../../src/config/login';
import { Admin } from '../../src/postgres/admin';
import { adminUrl, changed, column, failure, leftovers, queryAt, sql } from '../support';
import { useScratch } from '../support';

const PARK = (connection: string) =>
  `await (await new DbContext({ reuse: true, connection: ${connection} }).build()).close()`;

describe('logins', () => {
  const scratch = useScratch();

  it('a database named app+ci can be reached by its URL', async () => {
    await sql('CREATE DATABASE "app+ci" OWNER admin');
    scratch.defer(() => sql('DROP DATABASE "app+ci" WITH (FORCE)'));
    const db = await scratch.context({ connection: adminUrl('app+ci') }).build();
    expect(await queryAt(db.url, 'SELECT current_catalog AS n')).to.deep.equal([{ n: 'app+ci' }]);
  });

  it("a pool loses its direct SSL negotiation and its search path, however that's spelt", async () => {
    const pools = [
      new Pool({ connectionString: `${adminUrl()}?sslnegotiation=direct` }),
      new Pool({ ssl: true, sslnegotiation: 'direct' }),
      new Pool({ options: '--search-path=public' }),
    ];
    const db = await scratch.context({ pools }).build();
    for (const pool of pools) expect(await column(pool, 'SELECT current_schema')).to.eql([db.name]);
  });

  it('the clean-up at exit logs in with what a password function gave', async () => {
    const { hostname: host, port, password } = new URL(adminUrl());
    const fields = JSON.stringify({ host, port, user: 'admin', database: 'app' });
    const before = await leftovers();
    const { done } = scratch.node(PARK(`{ ...${fields}, password: async () => '${password}' }`));
    expect(await done).to.include({ code: 0, stderr: '' });
    expect(await leftovers()).to.have.members(before);
  });

  it('a client certificate serves the build and the clean-up, and ?ssl=no-verify encrypts', async () => {
    const dir = scratch.folder();
    const args = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost';
    execFileSync('openssl', `${args} -keyout key -out cert`.split(' '), {
      cwd: dir,
      stdio: 'ignore',
    });
    const [key, cert, hba] = ['key', 'cert', 'hba'].map((name) => join(dir, name));
    fs.writeFileSync(
      hba,
      'hostssl app admin all scram-sha-256 clientcert=verify-ca\nhost all all all scram-sha-256\n',
    );
    fs.chmodSync(key, 0o600);
    if (process.getuid?.() === 0) for (const path of [dir, key]) fs.chownSync(path, 65534, 65534);
    const files = { ssl_cert_file: cert, ssl_ca_file: cert, ssl_key_file: key, hba_file: hba };
    const server = await scratch.server({ ssl: 'on', ...files });

    const url = `${server.adminUrl}?sslmode=no-verify`;
    await failure('LOGIN_FAILED', scratch.context({ connection: url }).build());
    const { done } = scratch.node(PARK(`'${url}&sslcert=${cert}&sslkey=${key}'`));
    expect(await done).to.include({ code: 0, stderr: '' });
    expect(await leftovers({ url: server.superUrl })).to.deep.equal([]);

    const connection = `${changed(server.adminUrl, { username: 'creator' })}?ssl=no-verify`;
    const db = await scratch.context({ connection }).build();
    const encrypted = 'SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()';
    expect(await column(db, encrypted)).to.deep.equal([true]);
    expect(await queryAt(db.url, encrypted)).to.deep.equal([{ ssl: true }]);
  });

  it("the admin's work runs again when its connection is ended in another language", async () => {
    const { port: target } = new URL(adminUrl());
    // A proxy that translates the severity, as a server with Russian messages in Windows-1251 does.
    const port = await scratch.listen((socket) => {
      const server = connect(Number(target), '127.0.0.1').on('error', () => undefined);
      socket.on('close', () => server.destroy()).pipe(server);
      server.on('data', (data) =>
        socket.write(data.toString('latin1').replace('SFATAL', 'S\xc2\xc0\xc6\xcd\xce'), 'latin1'),
      );
      server.on('close', () => setTimeout(() => socket.end(), 50));
    });
    const admin = Admin.acquire(toLogin(changed(adminUrl(), { port: `${port}` }), ''), 5000);
    scratch.defer(() => admin.release());
    let tries = 0;
    await admin.use((session) =>
      session.run(++tries === 1 ? 'SELECT pg_terminate_backend(pg_backend_pid())' : 'SELECT'),
    );
    expect(tries).to.equal(2);
  });

  it('a password or a URL that a # has cut short in .env.test is explained', async () => {
    const { port } = new URL(adminUrl());
    scratch.env({ TEST_DATABASE_URL: undefined });
    const dir = scratch.enter({
      '.env.test': `PGHOST=127.0.0.1\nPGPORT=${port}\nPGUSER=admin\nPGPASSWORD=ab#cd\n`,
    });
    const { message } = await failure('LOGIN_FAILED', scratch.context().build());
    expect(message).to.include('.env.test:4 has a # outside quotes').and.not.include('ab#');
    fs.writeFileSync(
      join(dir, '.env.test'),
      'TEST_DATABASE_URL=postgres://admin:ab#cd@127.0.0.1/a',
    );
    const error = await failure('INVALID_CONFIG', scratch.context().build());
    expect(error.message).to.include('.env.test:1 has a # outside quotes');
  });

  it('the JSON config may name its "$schema"', async () => {
    scratch.enter({ 'pg-test-schema.config.json': '{ "$schema": "./s.json", "prefix": "mine_" }' });
    expect((await scratch.context().build()).name).to.match(/^mine_/);
  });
});
