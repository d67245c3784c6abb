import fs from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { creatorUrl, isClosed, leftovers, until, useScratch, writeFiles } from '../../support';
import { EMBEDDED, commands } from '../support';
import { FILES, TESTS, table, useProject } from './project';

const NODE = 'node --import pg-test-schema/auto/node --test';
const nodeFiles = Array.from({ length: FILES }, (_, n) => `node/${n}.test.mjs`).join(' ');

const COMMANDS = [
  'vitest run --dir vitest --maxWorkers 2',
  'vitest run --dir vitest --maxWorkers 2 --pool threads',
  'vitest run --dir vitest --maxWorkers 2 --pool vmThreads',
  'vitest run --dir vitest --maxWorkers 1 --no-isolate',
  'jest --roots jest --maxWorkers 2 --no-cache',
  'jest --roots jest --runInBand',
  'mocha mocha',
  'mocha mocha --parallel --jobs 2',
  `${NODE} --test-concurrency 2 ${nodeFiles}`,
];
const ONE_FILE = [
  'vitest run vitest/0',
  'jest jest/0',
  'mocha mocha/0.test.js',
  `${NODE} node/0.test.mjs`,
];
const PASSED = new RegExp(`${TESTS} pass|pass ${TESTS}`);
const DATABASE = () => ({ TEST_DATABASE_URL: creatorUrl(), OPTIONS: '{"isolation":"database"}' });

/** node:test's main process does not load the entry, so its host cleans up just after it. */
const cleanedUp = () =>
  until('nothing is left', async () => (await leftovers({ connections: true })).length === 0);

describe('the auto entries', () => {
  const scratch = useScratch();
  const { run, start, inTerminal } = commands(scratch);
  const project = useProject();

  for (const command of COMMANDS) {
    for (const [isolation, env] of Object.entries({ schema: () => ({}), database: DATABASE })) {
      it(`${command} keeps tests and files apart, each in a ${isolation}`, async () => {
        const output = await run(project.dir, command, env());
        expect(output).to.match(PASSED);
        expect(output.match(/pg-test-schema: (?!FOREIGN).*/g), output).to.equal(null);
        expect(project.distinct('name').length).to.be.at.most(3);
        if (command.startsWith('node')) await cleanedUp();
      });
    }
  }

  for (const command of ONE_FILE) {
    it(`${command} prints what a failing test changed, on the embedded server`, async () => {
      const code = command.startsWith('mocha') ? 2 : 1;
      const output = await run(project.dir, command, { ...EMBEDDED, FAIL: '1' }, code);
      expect(output).to.match(/hooks wrote 2" failed, with these changes[^]*notes/);
      const { port } = new URL(project.distinct('url')[0]);
      await until('the server has stopped', () => isClosed(Number(port)));
    });

    it(`${command} says where it looked for migrations`, async () => {
      fs.rmSync(join(project.dir, 'pg-test-schema.config.cjs'));
      const output = await run(project.dir, command, {}, 1);
      expect(output).to.include(`there is no ${join(project.dir, 'migrations')}`);
    });

    it(`${command} leaves nothing after kill -9`, async () => {
      const file = command.match(/\w+\/0/)![0];
      const path = join(project.dir, `${file}.test.${/^(vitest|node)/.test(file) ? 'mjs' : 'js'}`);
      fs.appendFileSync(
        path,
        "describe('z', () => it('waits', () => app.log().then(() => app.pool.query('SELECT pg_sleep(60)'))));",
      );
      const { child, done } = start(project.dir, command.split(' '), {}, { detached: true });
      await until('the last test runs', () => project.seen().length === 3, 60_000);
      process.kill(-child.pid!, 'SIGKILL');
      await done;
      await cleanedUp();
    });
  }

  for (const [command, file, finished] of [
    ['mocha mocha --watch', 'mocha/0.test.js', /\d+ passing/g],
    ['mocha mocha --watch --parallel --jobs 2', 'mocha/0.test.js', /\d+ passing/g],
    ['vitest --watch --dir vitest --maxWorkers 2', 'vitest/0.test.mjs', /Waiting for file/g],
    ['jest --roots jest --watchAll', 'jest/0.test.js', /Ran all test suites/g],
    [`${NODE} --watch node/0.test.mjs`, 'node/0.test.mjs', /✔ file 0/g],
  ] as const) {
    it(`${command} migrates anew after an edit, and Ctrl-C leaves nothing`, async () => {
      const { child, output, done } = inTerminal(project.dir, command);
      const runs = (count: number) => () => output.stdout.match(finished)?.length === count;
      await until('the first run has ended', runs(1), 120_000);
      expect(project.distinct('v')).to.deep.equal([1]);
      const first = project.seen().length;

      writeFiles(project.dir, table(2));
      fs.appendFileSync(join(project.dir, file), '\n');
      await until('the second run has ended', runs(2), 120_000);
      expect(project.distinct('v', first)).to.deep.equal([2]);
      expect(output.stdout).not.to.match(/AssertionError|failing/);
      child.stdin!.write('\x03');
      await done;
      await cleanedUp();
    });
  }
});
