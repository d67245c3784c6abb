import { connect } from 'node:net';
import { expect } from 'chai';
import { Client } from 'pg';
import { useDbContext } from '../../src';
import { TestClient } from '../../src/client/test-client';
import { useScratch } from '../support';

describe('a query in a test', () => {
  const scratch = useScratch();
  const db = useDbContext({ migrations: false });

  it('takes one round trip, with its savepoint and its context', async () => {
    let sent = 0;
    const port = await scratch.listen((socket) => {
      const server = connect(db.config.port!, db.config.host).on('error', () => undefined);
      socket
        .on('data', () => sent++)
        .pipe(server)
        .pipe(socket);
    });
    const open = async () => {
      const driver = new Client({ ...db.config, port });
      await driver.connect();
      return driver;
    };
    const client = new TestClient({ open });
    scratch.defer(() => client.close());
    await client.beforeEach();
    client.setContext({ 'app.user': 'ada' });
    await client.query('SELECT');

    sent = 0;
    expect(await client.one("SELECT current_setting('app.user') AS v")).to.eql({ v: 'ada' });
    expect(sent).to.equal(1);
  });
});
