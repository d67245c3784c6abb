import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { ROOT, useScratch } from '../support';
import { EMBEDDED, commands, folder, install, tarball } from './support';

const PROJECT = {
  'package.json': '{ "name": "app" }',
  'migrations/1_a.ts':
    "export const up = (pgm: any) => pgm.sql('CREATE TABLE t AS SELECT 42 AS v')",
  'use.cjs': `const { DbContext } = require('pg-test-schema');
    new DbContext().build().then(async (db) => {
      console.log('found', (await db.query('TABLE t')).rows[0].v);
      await db.close();
    });`,
};

describe('other package managers', () => {
  const { run } = commands(useScratch());
  let bin: string;
  before(() => {
    bin = join(install(folder(), 'pnpm@12.30.1', '@yarnpkg/cli-dist@4.18.1'), 'node_modules/.bin');
  });

  it("pnpm installs with the manual's line, and the server runs without the script too", async () => {
    const manual = fs.readFileSync(join(ROOT, 'docs/embedded.md'), 'utf8');
    const line = /^pnpm add .*/m
      .exec(manual)![0]
      .replace('pg-test-schema', tarball())
      .replace('linux-x64', `${process.platform}-${process.arch}`);
    for (const command of [line, line.replace('build=', 'build=!')]) {
      const dir = folder(PROJECT);
      await run(dir, `${bin}/${command}`);
      expect(await run(dir, 'node use.cjs', EMBEDDED)).to.include('found 42');
    }
  });

  it("Yarn's Plug'n'Play starts the embedded server, and migrates", async () => {
    const dir = folder({ ...PROJECT, 'yarn.lock': '' });
    const registry = String(execFileSync('npm', ['config', 'get', 'registry'])).trim();
    await run(dir, `${bin}/yarn add -D pg pg-test-schema@file:${tarball()}`, {
      YARN_NPM_REGISTRY_SERVER: registry,
      YARN_UNSAFE_HTTP_WHITELIST: new URL(registry).hostname,
      YARN_ENABLE_TELEMETRY: '0',
      YARN_ENABLE_GLOBAL_CACHE: '0',
    });
    expect(fs.existsSync(join(dir, 'node_modules'))).to.equal(false);
    expect(await run(dir, `${bin}/yarn node use.cjs`, EMBEDDED)).to.include('found 42');
  });
});
