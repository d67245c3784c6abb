import fs from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { isClosed, leftovers, until, useScratch, writeFiles } from '../support';
import { EMBEDDED, commands, folder, install, tarball } from './support';

const FILES = 6;
const IMPORTS = `import assert from 'node:assert'; import { appendFileSync } from 'node:fs';
  import { Pool } from 'pg'; import { useDbContext } from 'pg-test-schema';`;

/** `hooks` names those that the runner exports, if they are not global. */
const suite = (head: string, hooks = '') => `${head} ${IMPORTS}
  describe('a suite', () => {
    const pool = new Pool();
    const db = useDbContext({ pools: [pool] }, ${hooks});
    for (const turn of [1, 2]) it('starts clean ' + turn, async () => {
      const { rows } = await pool.query('INSERT INTO t DEFAULT VALUES RETURNING *');
      const seen = { name: db.name, port: db.config.port, pid: process.pid, v: rows[0].v };
      appendFileSync('seen.log', JSON.stringify(seen) + '\\n');
      assert.strictEqual(rows[0].id, process.env.FAIL ? 0 : 1);
      await (await db.client()).loadSql('more.sql');
      assert.strictEqual((await db.changes()).t.inserted.length, 2);
      await pool.query('SELECT pg_sleep(0.3)');
    });
  });`;
const imported = (from: string, hooks: string) =>
  suite(`import { describe, it, ${hooks} } from '${from}';`, `{ ${hooks} }`);
const suites = (path: (n: number) => string, text: string) =>
  Object.fromEntries(Array.from({ length: FILES }, (_, n) => [path(n), text]));
const table = (v: number) => ({
  'table.sql': `CREATE TABLE t (id serial, v int DEFAULT ${v})`,
});

const PROJECT = {
  ...table(1),
  'more.sql': 'INSERT INTO public.t DEFAULT VALUES',
  'migrations/1_table.ts': `import { readFileSync } from 'node:fs';
    export const up = (pgm: any) => pgm.sql(readFileSync(__dirname + '/../table.sql', 'utf8'));`,
  'tsconfig.json': JSON.stringify({
    compilerOptions: { module: 'commonjs', target: 'es2022', types: ['node', 'jest'] },
  }),
  ...suites((n) => `test/${n}.mjs`, suite('')),
  ...suites((n) => `jest/${n}.test.ts`, suite('')),
  ...suites((n) => `vitest/${n}.test.ts`, imported('vitest', 'beforeAll, beforeEach, afterAll')),
  ...suites((n) => `node/${n}.test.mjs`, imported('node:test', 'before, beforeEach, after')),
};

const CONFIGS = {
  '.mocharc.cjs': "module.exports = { require: 'pg-test-schema/mocha' };",
  'vitest.config.mjs': "export default { test: { globalSetup: 'pg-test-schema/vitest' } };",
  'jest.config.cjs': "module.exports = { preset: 'ts-jest', globalSetup: 'pg-test-schema/jest' };",
};

const RUNNERS = [
  { command: 'mocha', workers: 1 },
  { command: 'mocha --parallel --jobs 2', workers: 2 },
  { command: 'vitest run --dir vitest --maxWorkers 2', workers: 2 },
  { command: 'jest --roots jest --maxWorkers 2 --no-cache', workers: 2 },
  { command: 'jest --roots jest --runInBand', workers: 1 },
];

describe('hooks under a setup entry', () => {
  const { run, inTerminal } = commands(useScratch());
  let dir: string;
  before(() => {
    const jest = ['jest@30.5.2', 'ts-jest@29.4.15', '@types/jest@30', 'typescript@6.0'];
    dir = folder({ ...PROJECT, ...CONFIGS });
    install(dir, tarball(), 'pg', '@types/node@20', 'mocha@12', 'vitest@4.1.12', ...jest);
  });
  beforeEach(() => writeFiles(dir, { 'seen.log': '', ...table(1) }));
  afterEach(async () => expect(await leftovers({ connections: true })).to.deep.equal([]));

  const seen = () => fs.readFileSync(join(dir, 'seen.log'), 'utf8').match(/.+/g) ?? [];
  const distinct = (key: string, from = 0) => [
    ...new Set(
      seen()
        .slice(from)
        .map((line) => JSON.parse(line)[key]),
    ),
  ];

  for (const { command, workers } of RUNNERS) {
    it(`${command} migrates once for each worker, on one embedded server`, async () => {
      const output = await run(dir, command, EMBEDDED);
      expect(output.match(/pg-test-schema: .*/g), output).to.have.length(1);
      expect(seen()).to.have.length(2 * FILES);
      expect(distinct('pid').length).to.be.at.least(workers);
      expect(distinct('name').length).to.be.at.most(workers);
      expect(distinct('port')).to.have.length(1);
      await until('the server has stopped', () => isClosed(distinct('port')[0]));
    });

    it(`${command} fails when a test fails, and leaves nothing`, async () => {
      await run(dir, command, { FAIL: '1' }, command.startsWith('mocha') ? 2 * FILES : 1);
      expect(seen()).to.have.length(2 * FILES);
    });
  }

  it('node:test needs no entry', async () => {
    const command = `node --test --test-concurrency 2 ${Object.keys(PROJECT)
      .filter((path) => path.startsWith('node/'))
      .join(' ')}`;
    expect(await run(dir, command)).to.match(/pass 12$/m);
    expect(distinct('name')).to.have.length(FILES);
    expect(await run(dir, command, { FAIL: '1' }, 1)).to.match(/fail 12$/m);
  });

  for (const [command, file, finished] of [
    ['mocha --watch --parallel --jobs 2', 'test/0.mjs', /\d+ passing/g],
    ['vitest --watch --dir vitest --maxWorkers 2', 'vitest/0.test.ts', /Waiting for file/g],
    ['jest --roots jest --watchAll', 'jest/0.test.ts', /Ran all test suites/g],
  ] as const) {
    it(`${command} builds anew after an edit, and Ctrl-C leaves nothing`, async () => {
      const { child, output, done } = inTerminal(dir, command);
      const runs = (count: number) => () => output.stdout.match(finished)?.length === count;
      await until('the first run has ended', runs(1), 120_000);
      expect(distinct('v')).to.deep.equal([1]);

      writeFiles(dir, table(2));
      fs.appendFileSync(join(dir, file), '\n');
      await until('the second run has ended', runs(2), 120_000);
      expect(distinct('v', 2 * FILES)).to.deep.equal([2]);
      child.stdin!.write('\x03');
      await done;
    });
  }
});
