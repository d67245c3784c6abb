// A runner that is started at a monorepo's root keeps that working folder for every package's tests.
import { dirname, join, sep } from 'node:path';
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

/** The running test file's package, if that is below the working folder and has migrations or a config file. */
export function testPackage(): string | undefined {
  const { __vitest_worker__: vitest, expect } = globalThis as RunnerGlobals;
  const file = vitest?.filepath ?? expect?.getState?.().testPath;
  if (!file) return undefined;
  return foldersUp(dirname(join(file)))
    .filter((dir) => dir.startsWith(process.cwd() + sep))
    .find(hasOwnDatabase);
}
