import { expect } from 'chai';
import { useDbContext } from 'pg-test-schema';
import { pool } from '../src/db';
import { ada, serveSignUp } from './serve';

describe('a bad sign-up request', () => {
  const db = useDbContext({ pools: [pool], reuse: false });
  const signUp = serveSignUp();

  it('is refused for a short password', async () => {
    expect((await signUp({ ...ada, password: 'short' })).status).to.equal(400);
  });

  it('leaves no user behind when the profile is refused', async () => {
    expect((await signUp({ ...ada, displayName: '' })).status).to.equal(400);
    expect((await db.query('SELECT FROM users')).rowCount).to.equal(0);
  });
});
