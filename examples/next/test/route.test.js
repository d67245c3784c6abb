// Calls the route handler directly. Its pool is pointed at the suite's schema.
import { useDbContext } from 'pg-test-schema';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { POST } from '../app/api/sign-up/route.js';
import { pool } from '../lib/db.js';

const db = useDbContext({ pools: [pool] }, { beforeAll, beforeEach, afterAll });

function signUp(email) {
  const body = JSON.stringify({ email, password: 'correct horse', displayName: 'Ada' });
  return POST(new Request('http://localhost/api/sign-up', { method: 'POST', body }));
}

test('creates a user with a profile', async () => {
  expect(await (await signUp('Ada@Example.com')).json()).toEqual({ id: 1 });
  const { rows } = await db.query('SELECT email, display_name FROM users, user_profile');
  expect(rows).toEqual([{ email: 'ada@example.com', display_name: 'Ada' }]);
});

test('refuses an email that is taken', async () => {
  expect((await signUp('ada@example.com')).status).toBe(201);
  expect((await signUp('ADA@example.com')).status).toBe(409);
});
