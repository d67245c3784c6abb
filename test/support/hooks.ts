// Starts the test server, and fails the run if the tests leave anything on it.
import { DbContext } from '../../src';
import { leftovers, startServer, type Server } from './server';

let server: Server;

export async function mochaGlobalSetup() {
  for (const name of Object.keys(process.env)) {
    if (/^(PG|TEST_DATABASE_URL$|DEBUG$)/.test(name)) delete process.env[name];
  }
  server = await startServer();
  process.env.TEST_DATABASE_URL = server.adminUrl;
  process.env.TEST_SUPERUSER_URL = server.superUrl;
}

export async function mochaGlobalTeardown() {
  await server.cluster.destroy();
}

export const mochaHooks = {
  async afterAll() {
    // Parked schemas last until the run ends. Anything else was leaked, so it is looked for first.
    const leaked = await leftovers({ parked: false });
    await DbContext.closeAll();
    const left = [...new Set([...leaked, ...(await leftovers({ connections: true }))])];
    if (left.length > 0) throw new Error(`The tests left behind: ${left.join(', ')}`);
  },
};
