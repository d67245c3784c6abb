// Applications change pg for the whole process: its defaults, its result keys, its Client. The
// library's own connections therefore come from a second copy of pg's modules, which nobody else has.
import { dirname, join, sep } from 'node:path';
import type { Client } from 'pg';
import { nativeRequire, outsideTest, processWide } from '../util/runtime';

function loadCopy(): typeof Client {
  const folder = dirname(nativeRequire.resolve('pg')) + sep;
  const { cache } = nativeRequire;
  const takeOut = (): typeof cache => {
    const entries = Object.entries(cache).filter(([path]) => path.startsWith(folder));
    for (const [path] of entries) delete cache[path];
    return Object.fromEntries(entries);
  };
  const theirs = takeOut();
  try {
    // Not through pg's index, which gives the native client under NODE_PG_FORCE_NATIVE.
    return nativeRequire(join(folder, 'client.js')) as typeof Client;
  } finally {
    takeOut();
    Object.assign(cache, theirs);
  }
}

/** pg's JavaScript client as it was published. Only its type parsers are shared with the application. */
export function ownDriver(): typeof Client {
  return processWide('driver', () => outsideTest(loadCopy));
}

/** pg.native's client has no socket to watch, and cannot COPY. */
export function isNative(Driver: typeof Client): boolean {
  return '_hasActiveQuery' in Driver.prototype;
}
