// Sets up the applications of test/fixtures/stacks as docs/stacks.md says, in one shared install.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { ROOT, dataOf, fixture, queryAt, structureOf, superUrl, writeFiles } from '../../support';
import { filesIn, folder, install, tarball } from '../support';

const PAGE = 'docs/stacks.md';
const page = fs.readFileSync(join(ROOT, PAGE), 'utf8');

export const manifestOf = (dir: string) =>
  JSON.parse(fs.readFileSync(join(dir, 'package.json'), 'utf8'));

/** The config file under each heading of the page. */
export const CONFIGS: Record<string, string> = Object.fromEntries(
  page.split(/^## /m).flatMap((section) => {
    const block = /^```json\n(.*?)^```$/ms.exec(section)?.[1];
    return block ? [[section.split('\n')[0], block]] : [];
  }),
);

/** For each runner: its config file, a command that runs two files at once, and its imports. */
export const RUNNERS = {
  vitest: {
    config: 'vitest.config.mjs',
    command: 'vitest run --maxWorkers 2 --testTimeout 60000',
    head: "import { it, beforeAll as before, afterAll as after, describe } from 'vitest';",
  },
  jest: {
    config: 'jest.config.cjs',
    command: 'jest --maxWorkers 2 --no-cache --testTimeout 60000',
    head: 'const before = beforeAll, after = afterAll;',
  },
  mocha: {
    config: '.mocharc.cjs',
    command: 'mocha --parallel --jobs 2 --timeout 60000',
    head: '',
  },
  node: {
    config: undefined,
    command: `${/^node --import .*/m.exec(page)![0]} --test-concurrency 2`,
    head: "import { it, before, after, describe } from 'node:test';",
  },
};

let shared: string | undefined;

/** Install scripts are left out, since Prisma's downloads an engine from outside the registry. */
function sharedInstall() {
  const names = fs.readdirSync(fixture('stacks'));
  const lists = names.map((name) => manifestOf(fixture(`stacks/${name}`)).dependencies);
  const manifest = JSON.stringify({ dependencies: Object.assign({}, ...lists) });
  return install(folder({ 'package.json': manifest }), '--ignore-scripts', tarball());
}

/** A copy of an application, with two test files that `tests` writes. Nothing of ours is in it. */
export function application(name: string, tests: (file: string) => string) {
  shared ??= sharedInstall();
  const dir = folder({ '.git': '' });
  fs.cpSync(fixture(`stacks/${name}`), dir, { recursive: true });
  fs.symlinkSync(join(shared, 'node_modules'), join(dir, 'node_modules'));

  const { scripts, type } = manifestOf(dir);
  const runnerName = scripts.test.split(' ')[0] as keyof typeof RUNNERS;
  const runner = RUNNERS[runnerName];
  const ending = fs.existsSync(join(dir, 'app.ts')) ? 'ts' : 'js';
  const imports =
    type === 'module'
      ? "import assert from 'node:assert'; import fs from 'node:fs'; import * as app from '../app.js';"
      : "const assert = require('node:assert'), fs = require('node:fs'), app = require('../app');";
  for (const file of ['a', 'b']) {
    writeFiles(dir, { [`test/${file}.test.${ending}`]: runner.head + imports + tests(file) });
  }
  return { dir, runner, runnerName };
}

/** Adds the runner's line. Jest's configuration moves out of package.json, as the page says. */
export function addLine({ dir, runner: { config } }: ReturnType<typeof application>) {
  if (!config) return;
  const { jest = {}, ...manifest } = manifestOf(dir);
  writeFiles(dir, {
    'package.json': JSON.stringify(manifest),
    [config]: filesIn(PAGE)[config].replace('({})', `(${JSON.stringify(jest)})`),
  });
}

/** A .env file that names staging in the ways that the applications read. */
export function dotenvFor(database: string, inParts: boolean) {
  const url = new URL(superUrl(database));
  const parts = `DB_HOST=${url.hostname}\nDB_PORT=${url.port}\nDB_USERNAME=${url.username}
DB_PASSWORD=${url.password}\nDB_NAME=${database}\n`;
  return `DATABASE_URL=${url}\nDIRECT_URL=${url}\n${inParts ? parts : ''}`;
}

/** Covers every schema's structure, rows and sequences. */
export async function checksumOf(database: string) {
  const schemas = await queryAt(
    superUrl(database),
    "SELECT nspname FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema$)' ORDER BY 1",
  );
  const hash = createHash('sha256');
  for (const { nspname: schema } of schemas) {
    const data = Object.entries(await dataOf({ database, schema })).sort();
    hash.update(JSON.stringify([schema, data, await structureOf({ database, schema })]));
  }
  return hash.digest('hex');
}
