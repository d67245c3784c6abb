import { expect } from 'chai';
import { seed, useDbContext } from 'pg-test-schema';
import { pool } from '../src/db';
import { ada, serveSignUp } from './serve';

describe('signing up with an email that is taken', () => {
  const users = [{ id: 1, email: 'grace@example.com', password_hash: 'unused' }];
  const db = useDbContext({ pools: [pool], seed: seed.json({ users }), reuse: false });
  const signUp = serveSignUp();

  it('is refused, in any case of letters', async () => {
    expect((await signUp({ ...ada, email: 'GRACE@example.com' })).status).to.equal(409);
  });

  it('lets one of two simultaneous requests through', async () => {
    const responses = await Promise.all([signUp(ada), signUp(ada)]);
    expect(responses.map(({ status }) => status)).to.have.members([201, 409]);
    expect((await db.query('SELECT FROM users')).rowCount).to.equal(2);
  });
});
