import { expect } from 'chai';
import { DbContext } from 'pg-test-schema';
import { pool } from '../src/db';
import { verifyPassword } from '../src/password';
import { ada, serveSignUp } from './serve';

describe('signing up', () => {
  // Without `reuse: false`, close() would park the schema for the next suite rather than drop it.
  const db = new DbContext({ migrations: 'migrations', pools: [pool], reuse: false });
  before(() => db.build());
  beforeEach(() => db.reset());
  after(() => db.close());
  const signUp = serveSignUp();

  it('creates a member with a profile', async () => {
    expect(await signUp(ada)).to.deep.equal({
      status: 201,
      body: { id: 1, email: 'ada@example.com', role: 'member' },
    });
    const { rows } = await db.query('SELECT user_id, display_name FROM user_profile');
    expect(rows).to.deep.equal([{ user_id: 1, display_name: 'Ada' }]);
  });

  it('stores a hash, and never the password', async () => {
    await signUp(ada);
    const { rows } = await db.query('SELECT password_hash FROM users WHERE id = 1');
    expect(rows[0].password_hash).not.to.include(ada.password);
    expect(await verifyPassword(ada.password, rows[0].password_hash)).to.equal(true);
  });
});
