// A small application that connects at import, with the same tests for every runner.
import fs from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { leftovers, sql, superUrl, writeFiles, type Files } from '../../support';
import { folder, install, tarball } from '../support';

export const FILES = 4;
export const TESTS = 5 * FILES;

export const table = (v = 1) => ({
  'schema.sql': `CREATE TABLE notes (id serial PRIMARY KEY, text text, v int DEFAULT ${v});
    INSERT INTO notes (text) VALUES ('migrated')`,
});

const APP = {
  ...table(),
  'pg-test-schema.config.cjs': `const { migrate } = require('pg-test-schema');
    module.exports = { migrations: migrate.sql('schema.sql'), ...JSON.parse(process.env.OPTIONS ?? '{}') };`,
  'app.cjs': `require('dotenv').config({ quiet: true });
    const { Pool } = require('pg');
    const pool = new Pool({ connectionString: process.env.APP_URL, allowExitOnIdle: true });
    exports.pool = pool;
    exports.add = (text) => pool.query('INSERT INTO notes (text) VALUES ($1) RETURNING *', [text]);
    exports.texts = async () => (await pool.query('SELECT text FROM notes ORDER BY id')).rows.map((row) => row.text).join();
    exports.log = async () => {
      const { rows } = await pool.query('SELECT session_user AS name, v FROM notes LIMIT 1');
      const seen = { ...rows[0], pid: process.pid, url: process.env.DATABASE_URL };
      require('node:fs').appendFileSync(__dirname + '/seen.log', JSON.stringify(seen) + '\\n');
    };`,
};

/** The second file changes the structure, which no later file may see. */
const tests = (n: number) => `
  describe('file ${n}', () => {
    before(() => app.add('all').then(() => {}));
    beforeEach(() => app.add('each').then(() => {}));
    afterEach(() => app.add('after').then(() => {}));
    for (const turn of [1, 2]) it('starts from what before-all hooks wrote ' + turn, async () => {
      await app.log();
      assert.strictEqual(await app.texts(), 'migrated,all,each');
      assert.strictEqual((await app.add('test')).rows[0].id, process.env.FAIL ? 0 : 4);
      app.pool.query("SELECT pg_sleep(0.02)").then(() => app.add('late'));
    });
    it('reaches no other database', async () => {
      const client = new pg.Client(fs.readFileSync('staging.txt', 'utf8'));
      await assert.rejects(client.connect(), { code: 'FOREIGN_CONNECTION' });
    });
    describe('inside', () => {
      before(() => app.add('inner').then(() => {}));
      it('sees the hooks of both blocks, and its own changes', async () => {
        assert.strictEqual(await app.texts(), 'migrated,all,inner,each');
        const { notes } = await (await lib.attach()).changes();
        assert.strictEqual(JSON.stringify(notes.inserted), '[{"id":4,"text":"each","v":' + notes.inserted[0].v + '}]');
      });
      it('has the structure of the migrations', async () => {
        assert.strictEqual((await app.pool.query('TABLE notes')).fields.length, 3);
        if (${n} === 1) await app.pool.query('ALTER TABLE notes ADD extra int');
      });
    });
  });`;

const esm = (hooks: string) => `${hooks}
  import assert from 'node:assert'; import fs from 'node:fs'; import pg from 'pg';
  import * as lib from 'pg-test-schema'; import app from '../app.cjs';`;
const CJS = `const assert = require('node:assert'), fs = require('node:fs'), pg = require('pg');
  const lib = require('pg-test-schema'), app = require('../app.cjs');`;

export const HEADS = {
  mocha: CJS,
  jest: `${CJS} const before = beforeAll;`,
  vitest: esm("import { describe, it, beforeAll as before, beforeEach, afterEach } from 'vitest';"),
  node: esm("import { describe, it, before, beforeEach, afterEach } from 'node:test';"),
};

export const CONFIGS = {
  '.mocharc.cjs': "module.exports = { require: 'pg-test-schema/auto/mocha', timeout: 20000 };",
  'jest.config.cjs': `const { pgTestSchema } = require('pg-test-schema/auto/jest');
    module.exports = pgTestSchema({ testTimeout: 20000, ...JSON.parse(process.env.RUNNER ?? '{}') });`,
  'vitest.config.mjs': `import { pgTestSchema } from 'pg-test-schema/auto/vitest';
    export default { plugins: [pgTestSchema()], test: { testTimeout: 20000, ...JSON.parse(process.env.RUNNER ?? '{}') } };`,
};

function testFiles(): Files {
  const files: Files = {};
  for (const [runner, head] of Object.entries(HEADS)) {
    const ending = head.includes('import ') ? 'mjs' : 'js';
    for (let n = 0; n < FILES; n++) files[`${runner}/${n}.test.${ending}`] = head + tests(n);
  }
  return files;
}

let installed: string | undefined;

/** Gives the enclosing `describe` the project, beside staging data that must stay as it is. */
export function useProject() {
  const project = {
    dir: '',
    seen: () =>
      (fs.readFileSync(join(project.dir, 'seen.log'), 'utf8').match(/.+/g) ?? []).map((line) =>
        JSON.parse(line),
      ),
    distinct: (key: string, from = 0) => [
      ...new Set(
        project
          .seen()
          .slice(from)
          .map((entry) => entry[key]),
      ),
    ],
  };
  before(async () => {
    const runners = ['jest@30.5.2', 'jest-environment-jsdom@30', 'mocha@12', 'vitest@4.1.12'];
    const libraries = ['pg', 'postgres@3', 'dotenv', '@playwright/test@1.64.1'];
    project.dir = installed ??= install(folder(), tarball(), ...runners, ...libraries);
    await sql("CREATE TABLE notes (id serial, text text); INSERT INTO notes VALUES (1, 'real')");
  });
  beforeEach(() =>
    writeFiles(project.dir, {
      ...APP,
      ...CONFIGS,
      ...testFiles(),
      '.env': `APP_URL=${superUrl()}`,
      'staging.txt': superUrl(),
      'seen.log': '',
    }),
  );
  afterEach(async () => {
    expect(await sql('TABLE notes')).to.deep.equal([{ id: 1, text: 'real' }]);
    expect(await leftovers({ connections: true })).to.deep.equal([]);
  });
  after(() => sql('DROP TABLE notes'));
  return project;
}
