// Test runners sandbox modules, and tests fake timers and mock `fs`. This is our way to the real ones.
import type * as Fs from 'node:fs';
import { join } from 'node:path';
import { runInThisContext } from 'node:vm';
import type * as Threads from 'node:worker_threads';

/** Node's own `process`. Jest hands each test file a copy. */
export const realProcess = runInThisContext('process') as NodeJS.Process;

/** Node's own `require`. Unlike Jest's it loads ES modules, and it outlives a test file. */
export const nativeRequire = realProcess.getBuiltinModule('node:module').createRequire(__filename);

/** Node's own `fs`, which `jest.mock('fs')` does not replace. */
export const realFs = nativeRequire('node:fs') as typeof Fs;

const { MessageChannel } = nativeRequire('node:worker_threads') as typeof Threads;
const { waitAsync, notify } = Atomics as typeof Atomics & {
  waitAsync(cell: Int32Array, index: number, value: number, ms: number): { value: Promise<string> };
};

interface SleepOptions {
  /** False lets the process exit meanwhile. */
  readonly ref?: boolean;
  /** Ends the sleep, which then fails with the signal's reason. */
  readonly signal?: AbortSignal;
}

/**
 * As `setTimeout` of node:timers/promises, but in real time. Fake timers replace every timer that
 * Node exports, and may have done so before this package was loaded. They leave `Atomics` alone.
 */
export async function sleep<T = void>(ms: number, value?: T, options?: SleepOptions): Promise<T> {
  const { ref = true, signal } = options ?? {};
  signal?.throwIfAborted();
  const cell = new Int32Array(new SharedArrayBuffer(4));
  const wake = (): void => void notify(cell, 0);
  signal?.addEventListener('abort', wake);
  // Such a wait does not keep the process alive. An open port does.
  const port = ref ? new MessageChannel().port1 : undefined;
  port?.ref();
  await waitAsync(cell, 0, 0, Math.max(ms, 1)).value;
  port?.close();
  signal?.removeEventListener('abort', wake);
  signal?.throwIfAborted();
  return value as T;
}

/** Calls `expire` after `ms` of real time, unless the function that this returns is called first. */
export function startTimer(ms: number, expire: () => void): () => void {
  const abort = new AbortController();
  sleep(ms, undefined, { ref: false, signal: abort.signal }).then(expire, () => undefined);
  return () => abort.abort();
}

/** Milliseconds on a clock that never goes back. Fake timers replace `hrtime`, but not `uptime`. */
export function now(): number {
  return realProcess.uptime() * 1000;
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
