// The first of Jest's `setupFiles`. It runs inside a test file's sandbox, which has its own `process.env`.
import { nativeRequire } from '../util/runtime';
import type * as Workers from './worker';

export = async function setup(): Promise<void> {
  const { projectOf, worker } = nativeRequire('../auto/worker') as typeof Workers;
  const { __pgTestSchemaDir: dir = process.cwd() } = globalThis as { __pgTestSchemaDir?: string };
  await worker.borrow(projectOf(dir, process.env), process.env);
};
