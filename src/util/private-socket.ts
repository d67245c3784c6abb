// Local sockets that only this user's processes can reach.
import { createHash } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { realFs as fs } from './runtime';

/** A Unix socket's path holds about 100 bytes. */
const LONGEST_TMPDIR = 50;

export interface PrivateAddress {
  /** A Unix socket, or a named pipe on Windows. */
  readonly socket: string;
  /** Add a suffix to name a private file that belongs with the socket. */
  readonly files: string;
}

/** The same `label` gives the same address in every process of this user. */
export function privateAddress(label: string): PrivateAddress {
  const uid = process.getuid?.();
  const parent = uid !== undefined && tmpdir().length > LONGEST_TMPDIR ? '/tmp' : tmpdir();
  const dir = join(parent, `pg-test-schema-${uid ?? 'user'}`);
  fs.mkdirSync(dir, { recursive: true, mode: 0o700 });
  const stats = fs.lstatSync(dir);
  if (uid !== undefined && (stats.uid !== uid || (stats.mode & 0o077) !== 0)) {
    throw new Error(`${dir} is not private to this user. Remove it`);
  }
  const id = createHash('sha256').update(dir).update(label).digest('hex').slice(0, 16);
  const files = join(dir, id);
  return { socket: uid === undefined ? `\\\\.\\pipe\\pg-test-schema-${id}` : files, files };
}
