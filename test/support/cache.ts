// Runs of a small project, each in a process of its own, for the tests of the cache.
import { join } from 'node:path';
import { expect } from 'chai';
import { ROOT, type Files, type useScratch } from '.';

type Scratch = ReturnType<typeof useScratch>;

/** A migration whose result shows its version. The second column tells one migration from the next. */
export const table = (v: unknown) =>
  `CREATE TABLE t AS SELECT $$${v}$$::text AS v, random() AS migration`;

export function project(scratch: Scratch, files: Files, options: object = {}) {
  const config =
    'pg-test-schema.config.cjs' in files
      ? {}
      : { 'pg-test-schema.config.json': JSON.stringify(options) };
  return scratch.folder({ '.git': '', 'package.json': '{}', ...config, ...files });
}

export interface RunOptions {
  readonly env?: Record<string, string | undefined>;
  readonly workers?: number;
  /** Code that runs first, and code that runs while the contexts `dbs` are built. */
  readonly before?: string;
  readonly during?: string;
}

/** Starts a run as an entry does. Each worker reads the table, and then empties it. */
export function startRun(scratch: Scratch, cwd: string, options: RunOptions = {}) {
  const { env, workers = 1, before = '', during = '' } = options;
  return scratch.node(
    `${before};
     const entry = require(${JSON.stringify(join(ROOT, 'dist/setup-entries/mocha'))});
     await entry.mochaGlobalSetup.call({ suite: true });
     const dbs = await Promise.all(Array.from({ length: ${workers} }, () => new DbContext().build()));
     const admin = dbs[0].internals.admin.login.config, seen = [];
     for (const db of dbs) seen.push({ name: db.name, ...(await db.query('DELETE FROM t RETURNING *')).rows[0] });
     const engines = Object.keys(require.cache).filter((path) => /node_modules.(jiti|libpg-query|node-pg-migrate)/.test(path));
     console.log(JSON.stringify({ ...seen[0], seen, admin, engines }));
     ${during};
     await entry.mochaGlobalTeardown();`,
    { cwd, env },
  );
}

export async function completeRun(scratch: Scratch, cwd: string, options?: RunOptions) {
  const { code, stdout, stderr } = await startRun(scratch, cwd, options).done;
  expect(code, stderr).to.equal(0);
  return { ...JSON.parse(stdout), stderr };
}

export function cli(scratch: Scratch, cwd: string, args: string[], env = {}) {
  return scratch.start(process.execPath, [join(ROOT, 'dist/cli/main.js'), ...args], { cwd, env })
    .done;
}
