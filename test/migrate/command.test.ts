import { expect } from 'chai';
import { migrate } from '../../src';
import { failure, queryAt, superUrl, useDatabase, useScratch } from '../support';

describe('a migration command with a login of its own', () => {
  const scratch = useScratch();
  const other = useDatabase();
  const tables = () => queryAt(superUrl(other), "SELECT FROM pg_tables WHERE tablename = 't'");
  const command = () =>
    migrate.command([
      process.execPath,
      '-e',
      `const { Pool } = require(${JSON.stringify(require.resolve('pg'))});
       const pool = new Pool({ connectionString: ${JSON.stringify(superUrl(other))} });
       pool.query('CREATE TABLE t ()').then(() => pool.end())`,
    ]);

  it('is refused before it writes, unless allowConnections lists the database', async () => {
    const refused = scratch.context({ migrations: command(), allowConnections: false }).build();
    expect((await failure('MIGRATION_FAILED', refused)).message).to.include('allowConnections');
    expect(await tables()).to.have.length(0);

    await scratch.context({ migrations: command(), allowConnections: [other] }).build();
    expect(await tables()).to.have.length(1);
  });
});
