// Test runners sandbox modules, globals and timers. This is our way to the real ones.
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { runInThisContext } from 'node:vm';

/** Node's own `process`. Jest hands each test file a copy. */
export const realProcess = runInThisContext('process') as NodeJS.Process;

/** Node's own `require`. Unlike Jest's it loads ES modules, and it outlives a test file. */
export const nativeRequire = realProcess.getBuiltinModule('node:module').createRequire(__filename);

/** Bound at load time, so that fake timers installed by a test do not stop it. */
export const sleep = setTimeout;

const { hrtime } = realProcess;
/** Milliseconds on a clock that never goes back, and that fake timers do not move. */
export function now(): number {
  return Number(hrtime.bigint()) / 1e6;
}

/** One value per process, however many times this package is loaded. */
export function processWide<T>(name: string, create: () => T): T {
  const store = realProcess as unknown as Record<symbol, T>;
  return (store[Symbol.for(`pg-test-schema.1.${name}`)] ??= create());
}

/** The path of a compiled script of ours, to run as a process. */
export function compiledScript(name: string): string {
  return join(__dirname, '..', '..', 'dist', name);
}
