import fs from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { isClosed, leftovers, until, useScratch, writeFiles } from '../../support';
import { commands, filesIn } from '../support';
import { useProject } from './project';

const CHROMIUM = process.env.TEST_CHROMIUM ?? '/usr/bin/chromium';

const SERVER = `const app = require('./app.cjs');
  require('node:http').createServer(async (request, response) => {
    if (request.method === 'POST') await app.add('posted');
    response.setHeader('content-type', 'text/html');
    response.end('<p>' + (await app.texts()) + '</p><form method=post><button>Add</button></form>');
  }).listen(process.env.PORT, '127.0.0.1');`;

const spec = (n: number) => `import fs from 'node:fs'; 
  import { test, expect } from 'pg-test-schema/auto/playwright';
  test.beforeAll(({ db }) => db.query("INSERT INTO notes (text) VALUES ('all')"));
  for (const turn of [1, 2]) test('posts ' + turn, async ({ page, db, baseURL }) => {
    fs.appendFileSync('seen.log', JSON.stringify({ baseURL, name: db.name }) + '\\n');
    if (process.env.HANG) await new Promise(() => {});
    await page.goto('/');
    await expect(page.locator('p')).toHaveText('migrated,all');
    await page.getByRole('button').click();
    await expect(page.locator('p')).toHaveText('migrated,all,posted');
    expect((await db.changes()).notes.inserted).toEqual([{ id: 3, text: 'posted', v: 1 }]);
    if (turn === 2 && ${n} === 0) await db.query('CREATE TABLE extra ()');
    else await expect(db.query('TABLE extra')).rejects.toThrow();
  });`;

describe('the Playwright entry', () => {
  const { run, start } = commands(useScratch());
  const project = useProject();
  const COMMAND = 'playwright test --workers 2 --config local.config.mjs';
  const configure = (use = {}) => {
    const launchOptions = { executablePath: CHROMIUM, args: ['--no-proxy-server'] };
    writeFiles(project.dir, {
      'local.config.mjs': `import config from './playwright.config.mjs';
        process.env.APP_URL = (await import('node:fs')).readFileSync('staging.txt', 'utf8'); // As dotenv's override does.
        export default { ...config, testDir: 'e2e', reporter: 'line', timeout: 120000,
          use: { ...config.use, ...${JSON.stringify({ launchOptions, ...use })} } };`,
    });
  };
  beforeEach(() => {
    fs.rmSync(join(project.dir, 'e2e'), { recursive: true, force: true });
    const specs = Object.fromEntries([0, 1, 2].map((n) => [`e2e/${n}.spec.mjs`, spec(n)]));
    const config = filesIn('docs/runners.md')['playwright.config.mjs'];
    writeFiles(project.dir, { ...specs, 'playwright.config.mjs': config, 'server.js': SERVER });
    configure();
  });
  const serversStop = async () => {
    for (const url of project.distinct('baseURL')) {
      await until(`${url} has stopped`, () => isClosed(Number(new URL(url).port)));
    }
  };

  it('gives two workers a context and a server each, and undoes each test', async () => {
    expect(await run(project.dir, COMMAND)).to.include('6 passed');
    expect(project.distinct('baseURL')).to.have.length(2);
    expect(project.distinct('name')).to.have.length(2);
    await serversStop();
  });

  it('shows the output of a server that does not start', async () => {
    configure({ appServer: { command: ['node', '-e', 'console.log("no port for me")'] } });
    const output = await run(project.dir, `${COMMAND} e2e/0 -x`, {}, 1);
    expect(output).to.match(/ended before it listened[^]*no port for me/);
  });

  it('leaves no server and no context after kill -9', async () => {
    const command = [...COMMAND.split(' '), 'e2e/0'];
    const { child, done } = start(project.dir, command, { HANG: '1' }, { detached: true });
    await until('a test runs', () => project.seen().length > 0, 120_000);
    process.kill(-child.pid!, 'SIGKILL');
    await done;
    await serversStop();
    await until('nothing is left', async () => (await leftovers()).length === 0);
  });
});
