import { expect } from 'chai';
import { migrate } from '../../src';
import { resolveSettings } from '../../src/config/settings';
import { ROOT, adminUrl, column, printed, superUrl, useScratch } from '../support';

describe('the right database', () => {
  const scratch = useScratch();

  for (const spelling of ['a URL', 'PG* variables', 'DATABASE_URL in a config file']) {
    it(`is built on again after db.env was copied over an admin in ${spelling}`, async () => {
      const { hostname, port, username, password } = new URL(adminUrl());
      const fields = { PGHOST: hostname, PGPORT: port, PGUSER: username, PGPASSWORD: password };
      if (spelling.includes('config')) {
        const config = 'module.exports = { connection: process.env.DATABASE_URL }';
        scratch.enter({ 'pg-test-schema.config.cjs': config });
        scratch.env({ DATABASE_URL: adminUrl(), TEST_DATABASE_URL: undefined });
      } else if (spelling !== 'a URL') {
        scratch.env({ ...fields, PGDATABASE: 'app', TEST_DATABASE_URL: undefined });
      }
      const first = await scratch.context().build();
      scratch.env(first.env);
      const second = await scratch.context().build();
      expect(second.internals.admin.login.config.user).to.equal('admin');
      expect(process.env.PGUSER).to.equal(first.name);
    });
  }

  it('is named, with the reason, when PGHOST beats the URL in .env.test', async () => {
    scratch.enter({ '.env.test': 'DATABASE_URL=postgres://u:secret@file/d' });
    scratch.env({ TEST_DATABASE_URL: undefined, PGHOST: 'from-dotenv', PGPASSWORD: 'secret' });
    const text = await printed(async () => resolveSettings({}));
    expect(text).to.match(
      /using .*@from-dotenv.*PGHOST comes before DATABASE_URL of .*\.env\.test/,
    );
    expect(text).not.to.include('secret');
  });

  it('is what a migration command finds in the variables of .env', async () => {
    scratch.enter({ '.env': `DIRECT_URL="${superUrl()}"` });
    const program = `const need = require('node:module').createRequire(${JSON.stringify(`${ROOT}/`)});
      need('dotenv').config({ quiet: true });
      const pool = new (need('pg').Pool)({ connectionString: process.env.DIRECT_URL });
      pool.query('CREATE TABLE t AS SELECT session_user AS who').then(() => pool.end());`;
    const db = await scratch
      .context({ migrations: migrate.command([process.execPath, '-e', program]) })
      .build();
    expect(await column(db, 'TABLE t')).to.deep.equal([db.name]);
  });

  it('is empty with a warning that says where the migrations were looked for', async () => {
    const dir = scratch.enter({});
    const text = await printed(() => scratch.context({ migrations: undefined }).build());
    expect(text).to.include(`there is no ${dir}/migrations`);
  });
});
