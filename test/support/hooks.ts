// Starts the test servers, and fails the run if the tests leave anything on them.
import { DbContext } from '../../src';
import { leftovers, startServer, type Server } from './server';

/** Tests look at all that a server holds, so each worker of a parallel run has its own. */
const jobs = process.argv.indexOf('--jobs');
const SERVERS = jobs < 0 ? 1 : Number(process.argv[jobs + 1]);

let servers: Server[] = [];

function chooseServer() {
  const urls = JSON.parse(process.env.TEST_SERVERS!);
  const { adminUrl, superUrl } = urls[Number(process.env.MOCHA_WORKER_ID ?? 0) % urls.length];
  process.env.TEST_DATABASE_URL = adminUrl;
  process.env.TEST_SUPERUSER_URL = superUrl;
}

if (process.env.TEST_SERVERS) chooseServer();

export async function mochaGlobalSetup() {
  for (const name of Object.keys(process.env)) {
    if (/^(PG|TEST_DATABASE_URL$|DEBUG$)/.test(name)) delete process.env[name];
  }
  servers = await Promise.all(Array.from({ length: SERVERS }, () => startServer()));
  process.env.TEST_SERVERS = JSON.stringify(servers, ['adminUrl', 'superUrl']);
  chooseServer();
}

export async function mochaGlobalTeardown() {
  await Promise.all(servers.map(({ cluster }) => cluster.destroy()));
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
