// A runner that is started at a monorepo's root keeps that working folder for every package's tests.
import { dirname, join, resolve, sep } from 'node:path';
import { realFs as fs } from '../util/runtime';
import { foldersUp } from './find-up';

/** What Vitest and Jest tell about the file that is running. */
interface RunnerGlobals {
  __vitest_worker__?: { filepath?: string };
  expect?: { getState?(): { testPath?: string } };
}

function hasOwnDatabase(dir: string): boolean {
  return (
    fs.existsSync(join(dir, 'package.json')) &&
    fs.readdirSync(dir).some((name) => /^(migrations$|pg-test-schema\.config\.)/.test(name))
  );
}

/** The package of `file`, if that is below `top` and has migrations or a config file. */
export function packageOf(file: string, top: string): string | undefined {
  return foldersUp(dirname(resolve(file)))
    .filter((dir) => dir.startsWith(resolve(top) + sep))
    .find(hasOwnDatabase);
}

/** The same for the test file that is running. */
export function testPackage(top = process.cwd()): string | undefined {
  const { __vitest_worker__: vitest, expect } = globalThis as RunnerGlobals;
  const file = vitest?.filepath ?? expect?.getState?.().testPath;
  return file ? packageOf(file, top) : undefined;
}
