// Runs under `pg-test-schema run`, so this process and the server inherit the context's DATABASE_URL.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { test } from 'node:test';
import { pool } from '../lib/db.js';

async function addressOf(server) {
  for await (const line of createInterface(server.stdout)) {
    const address = /http:\/\/127\.0\.0\.1:\d+/.exec(line)?.[0];
    if (address) return address;
  }
  throw new Error('The server did not start.');
}

test('the server signs a user up', async (t) => {
  const args = ['start', '--hostname', '127.0.0.1', '--port', '0'];
  const server = spawn('next', args, { stdio: ['ignore', 'pipe', 'inherit'] });
  t.after(() => Promise.all([pool.end(), server.kill() && once(server, 'exit')]));

  const response = await fetch(`${await addressOf(server)}/api/sign-up`, {
    method: 'POST',
    body: JSON.stringify({ email: 'grace@example.com', password: 'cobol', displayName: 'Grace' }),
  });
  assert.equal(response.status, 201);
  const { rows } = await pool.query('SELECT id, email FROM users');
  assert.deepEqual(rows, [{ id: 1, email: 'grace@example.com' }]);
});
