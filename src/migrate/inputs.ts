// Which files a migration reads, so that a schema is never reused after one of them has changed.
import { createHash } from 'node:crypto';
import type * as Fs from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { nativeRequire, processWide } from '../util/runtime';
import type { Inputs } from '../ownership/marker';

const fs = nativeRequire('node:fs') as typeof Fs;
const READERS = ['readFile', 'readdir', 'open', 'opendir'];
const IRRELEVANT = /[\\/](?:node_modules|jiti|node-jiti)(?:[\\/]|$)|^\/(?:proc|dev|sys)\//;

/** A path's state when it was first read. */
export type Stamps = Map<string, string>;

const watchers = processWide('readers', () => new Set<Stamps>());
const originals = processWide(
  'fs',
  () => new Map<string, [Record<string, unknown>, string, unknown]>(),
);

function stamp(path: string): string {
  try {
    const { size, mtimeNs, ctimeNs, ino } = fs.statSync(path, { bigint: true });
    return [size, mtimeNs, ctimeNs, ino].join();
  } catch {
    return 'missing';
  }
}

export function note(stamps: Stamps, path: string): void {
  if (!stamps.has(path) && !IRRELEVANT.test(path)) stamps.set(path, stamp(path));
}

function hook(owner: object, name: string, id: string): void {
  const functions = owner as Record<string, (...args: unknown[]) => unknown>;
  const original = functions[name];
  if (!original) return;
  originals.set(id, [functions, name, original]);
  const hooked = function (this: unknown, ...args: unknown[]): unknown {
    const [path, flags] = args;
    const writes = name.startsWith('open') && typeof flags === 'string' && !flags.startsWith('r');
    if (!writes && (typeof path === 'string' || path instanceof URL)) {
      const file = typeof path === 'string' ? resolve(path) : fileURLToPath(path);
      for (const stamps of watchers) note(stamps, file);
    }
    return original.apply(this, args);
  };
  functions[name] = Object.assign(hooked, original);
}

/** Adds to `stamps` every file and folder that this process reads while `work` runs. */
export async function watchReads<T>(stamps: Stamps, work: () => Promise<T>): Promise<T> {
  const { syncBuiltinESMExports } = nativeRequire('node:module') as {
    syncBuiltinESMExports(): void;
  };
  if (watchers.size === 0) {
    for (const name of READERS) {
      hook(fs, name, name);
      hook(fs, `${name}Sync`, `${name}Sync`);
      hook(fs.promises, name, `promises.${name}`);
    }
    syncBuiltinESMExports();
  }
  watchers.add(stamps);
  try {
    return await work();
  } finally {
    watchers.delete(stamps);
    if (watchers.size === 0) {
      for (const [owner, name, original] of originals.values()) owner[name] = original;
      syncBuiltinESMExports();
    }
  }
}

function digest(stamps: Iterable<string>): string {
  return createHash('sha256')
    .update([...stamps].join('\n'))
    .digest('base64url');
}

export function toInputs(stamps: Stamps): Inputs {
  return { paths: [...stamps.keys()], digest: digest(stamps.values()) };
}

export function isFresh({ paths, digest: expected }: Inputs): boolean {
  return digest(paths.map(stamp)) === expected;
}
